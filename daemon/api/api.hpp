#pragma once

#include <atomic>
#include <ctime>
#include <memory>
#include <mutex>
#include <set>

#include "daemon/api/encoders/encoders.hpp"
#include "daemon/api/preparation.hpp"
#include "daemon/api/replies/answer_reply.hpp"
#include "daemon/api/request_record.hpp"
#include "daemon/serving/engine.hpp"
#include "daemon/serving/trust.hpp"

namespace egang {

// What the owner says of all requests.
struct ApiPolicy {
  TrustTable trust{};
  bool shares_cache = false;      // among all of a caller's requests, whatever their partition
  bool lets_anyone_pull = false;  // and delete, beside the daemon's user and root
  std::optional<std::chrono::seconds> timeout{};
};

// The routes of docs/api.md. It borrows an engine, and writes to that one's log.
class Api final : public HttpHandler {
 public:
  // The engine must outlive it, and it must outlive its replies.
  explicit Api(Engine& engine, ApiPolicy policy = {});
  ~Api() override { preparations_.stop(); }

  // It only sets the limit for the body.
  std::optional<ReplyPart> screen(HttpRequest& request) override;
  // Whatever goes wrong with a request becomes its reply. Both are safe from any thread.
  std::unique_ptr<Reply> handle(HttpRequest request) override;
  ReplyPart refuse(const HttpRequest& request, const Refusal& refusal) override;

  // Ends every open reply with an error, and refuses new generations.
  void stop();

 private:
  struct Route;
  // One request on its way through a route.
  struct Call {
    HttpRequest http;
    std::shared_ptr<RequestRecord> record;
    Preparation* preparation = nullptr;  // null in a route that answers at once
    Reservation memory{};
    bool is_large = false;
  };
  using Need = ModelNames::Need;

  static const Route* find_route(std::string_view path);
  std::shared_ptr<RequestRecord> record_of(const HttpRequest& request) const;
  std::unique_ptr<Reply> serve(const Route& route, Call call);
  ReplyPart refuse(const HttpRequest& request, RequestRecord& record, const Refusal& refusal);

  static std::unique_ptr<Reply> answer(const Call& call, const OrderedJson& body);
  static bool is_owner(const Call& call);
  Fields parse(Call& call);
  // For a request that has no time limit, and only a few short fields.
  static Fields parse_small(const Call& call);
  std::shared_ptr<const ModelInfo> acquire(Call& call, const std::string& name, Need need);
  // The same, and it refuses a model of another kind than the need's.
  std::shared_ptr<const ModelInfo> acquire_to_run(Call& call, const Fields& fields, Need need);
  ReplyContext context_for(const Call& call, std::shared_ptr<const ModelInfo> model);
  void apply_policy(const Call& call, Request& request) const;
  void tell_of_tools(const ModelInfo& model);

  std::unique_ptr<Reply> start_generating(Call& call, Fields fields,
                                          const std::shared_ptr<const ModelInfo>& model,
                                          ApiCall (*read)(Fields, const ModelInfo&));
  std::unique_ptr<Reply> start_encoding(Call& call, Fields fields,
                                        const std::shared_ptr<const ModelInfo>& model,
                                        EncoderCall (*read)(Fields, const ModelInfo&));

  template <auto Read, Need Needed>
  std::unique_ptr<Reply> generate(Call& call);
  template <auto Read, Need Needed>
  std::unique_ptr<Reply> encode(Call& call);
  template <auto Compute>
  std::unique_ptr<Reply> compute(Call& call);

  // These are in state_routes.cpp.
  std::vector<ModelStatus> servable_models(const Call& call);
  void load_model(const Call& call, const std::shared_ptr<const ModelInfo>& model);
  bool stop_model(const Call& call, ModelId id);
  std::unique_ptr<Reply> models(Call& call);
  std::unique_ptr<Reply> unload(Call& call);
  std::unique_ptr<Reply> health(Call& call);
  std::unique_ptr<Reply> status(Call& call);
  std::unique_ptr<Reply> metrics(Call& call);
  std::unique_ptr<Reply> activity(Call& call);
  QueueStatus queue_status();

  // These are in ollama/.
  static std::string ollama_model_in(Fields& fields);
  std::shared_ptr<const ModelInfo> ollama_acquire(Call& call, Fields& fields, Need need, bool runs);
  const char* ollama_load_or_unload(Call& call, Fields& fields, Need need);
  void require_store_access(const Call& call) const;
  std::unique_ptr<Reply> ollama_chat(Call& call);
  std::unique_ptr<Reply> ollama_generate(Call& call);
  std::unique_ptr<Reply> ollama_embed(Call& call);
  std::unique_ptr<Reply> ollama_embeddings(Call& call);
  std::unique_ptr<Reply> ollama_version(Call& call);
  std::unique_ptr<Reply> ollama_tags(Call& call);
  std::unique_ptr<Reply> ollama_ps(Call& call);
  std::unique_ptr<Reply> ollama_show(Call& call);
  std::unique_ptr<Reply> ollama_create(Call& call);
  std::unique_ptr<Reply> ollama_pull(Call& call);
  std::unique_ptr<Reply> ollama_delete(Call& call);

  Engine& engine_;
  ApiPolicy policy_;
  std::time_t started_ = std::time(nullptr);
  std::mutex told_mutex_;
  std::set<ModelId> told_of_tools_;
  // Beside those that the queue counts.
  std::atomic<uint64_t> refused_{0};
  std::atomic<uint64_t> timed_out_{0};
  std::atomic<uint64_t> failed_{0};
  Preparations preparations_;
};

}  // namespace egang
