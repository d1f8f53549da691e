#pragma once

#include <ctime>
#include <memory>

#include "daemon/api/completion_request.hpp"
#include "daemon/http/message.hpp"
#include "daemon/serving/generator.hpp"
#include "daemon/serving/request_queue.hpp"
#include "daemon/serving/served_model.hpp"
#include "daemon/serving/trust.hpp"

namespace egang {

// A model, its gang and its queue, behind the routes of docs/api.md.
class Api final : public HttpHandler {
 public:
  // The model must outlive it and its replies.
  Api(const ServedModel& served, GeneratorOptions options, TrustTable trust = {});

  // Whatever goes wrong with a request becomes its reply. Safe from any thread.
  std::unique_ptr<Reply> handle(const HttpRequest& request) override;
  ReplyPart refuse(unsigned status, std::string_view message) const override;

  GangStatus gang_status() const { return generator_.status(); }

  // Refuses new generations, and finishes the others.
  void drain() { queue_.close(); }
  // Ends every open reply with an error, and refuses new generations.
  void stop() { queue_.stop(); }

 private:
  std::unique_ptr<Reply> route(const HttpRequest& request);
  void apply_policy(const HttpRequest& request, GenerationRequest& generation) const;
  std::unique_ptr<Reply> complete(CompletionKind kind, const HttpRequest& request);
  std::unique_ptr<Reply> complete_chat(const HttpRequest& request);
  std::unique_ptr<Reply> complete_text(const HttpRequest& request);
  std::unique_ptr<Reply> probe(const HttpRequest& request);
  std::unique_ptr<Reply> models(const HttpRequest& request);
  std::unique_ptr<Reply> health(const HttpRequest& request);
  std::unique_ptr<Reply> status(const HttpRequest& request);
  std::unique_ptr<Reply> metrics(const HttpRequest& request);

  const ServedModel& served_;
  TrustTable trust_;
  std::time_t started_ = std::time(nullptr);
  Generator generator_;
  RequestQueue queue_;
};

}  // namespace egang
