#pragma once

#include <atomic>
#include <ctime>
#include <functional>
#include <memory>
#include <mutex>

#include "daemon/api/replies/answer_writer.hpp"
#include "daemon/http/message.hpp"
#include "daemon/serving/generator.hpp"
#include "daemon/serving/request_queue.hpp"
#include "daemon/serving/served_model.hpp"
#include "daemon/serving/trust.hpp"

namespace boost::asio {
class thread_pool;
}  // namespace boost::asio

namespace egang {

// A model, its gang and its queue, behind the routes of docs/api.md.
class Api final : public HttpHandler {
 public:
  // Gets lines that hold no text of a caller's but the name of a field. Called from any thread.
  using Log = std::function<void(const std::string&)>;

  // The model must outlive it and its replies.
  Api(const ModelInfo& model, GeneratorOptions options, TrustTable trust = {}, Log log = {});
  ~Api() override;

  // Whatever goes wrong with a request becomes its reply. Both are safe from any thread.
  std::unique_ptr<Reply> handle(HttpRequest request) override;
  ReplyPart refuse(const HttpRequest& request, const Refusal& refusal) override;

  GangStatus gang_status() const { return generator_.status(); }

  // Refuses new generations, and finishes the others.
  void drain() { queue_.close(); }
  // Ends every open reply with an error, and refuses new generations.
  void stop() { queue_.stop(); }

 private:
  struct Route;
  static const Route* find_route(std::string_view path);

  template <ApiCall (*Read)(std::string_view, const ModelInfo&)>
  std::unique_ptr<Reply> generate(HttpRequest& request);
  template <OrderedJson (*Compute)(std::string_view, const ModelInfo&)>
  std::unique_ptr<Reply> compute(HttpRequest& request);
  std::unique_ptr<Reply> models(HttpRequest& request);
  std::unique_ptr<Reply> health(HttpRequest& request);
  std::unique_ptr<Reply> status(HttpRequest& request);
  std::unique_ptr<Reply> metrics(HttpRequest& request);

  void apply_policy(const HttpRequest& request, Request& generation) const;
  void tell_of_tools() const;
  QueueStatus queue_status();

  const ModelInfo& model_;
  TrustTable trust_;
  Log log_;
  std::time_t started_ = std::time(nullptr);
  std::once_flag told_of_tools_;
  std::atomic<uint64_t> refused_{0};  // beside those that the queue counts
  Generator generator_;
  RequestQueue queue_;
  std::unique_ptr<boost::asio::thread_pool> grammar_thread_;
};

}  // namespace egang
