#include "daemon/api/api.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <array>
#include <utility>

#include "daemon/api/api_error.hpp"
#include "daemon/api/completion_reply.hpp"
#include "daemon/api/json_text.hpp"

namespace egang {
namespace {

class ReadyReply final : public Reply {
 public:
  explicit ReadyReply(ReplyPart part) : part_(std::move(part)) {}

  std::optional<ReplyPart> poll() override { return part_; }
  int doorbell() const override { return -1; }

 private:
  ReplyPart part_;
};

std::unique_ptr<Reply> ready(ReplyPart part) {
  return std::make_unique<ReadyReply>(std::move(part));
}

OrderedJson text_or_null(std::string_view text) {
  return text.empty() ? OrderedJson() : OrderedJson(text);
}

OrderedJson count_or_null(uint32_t count) {
  return count == 0 ? OrderedJson() : OrderedJson(count);
}

}  // namespace

ReplyPart ApiError::reply() const {
  const OrderedJson error = {{"message", what()},
                             {"type", status_ >= 500 ? "server_error" : "invalid_request_error"},
                             {"param", text_or_null(param_)},
                             {"code", text_or_null(code_)}};
  return {.status = status_, .body = json_text({{"error", error}})};
}

Api::Api(const ServedModel& served, GeneratorOptions options, TrustTable trust)
    : served_(served),
      trust_(std::move(trust)),
      generator_(served, std::move(options)),
      queue_([this](Generation& generation) { return generator_.run(generation); }) {}

std::unique_ptr<Reply> Api::handle(const HttpRequest& request) {
  try {
    return route(request);
  } catch (const ApiError& error) {
    return ready(error.reply());
  } catch (const std::exception& error) {
    return ready(refuse(500, error.what()));
  }
}

ReplyPart Api::refuse(unsigned status, std::string_view message) const {
  return ApiError(status, std::string(message)).reply();
}

std::unique_ptr<Reply> Api::route(const HttpRequest& request) {
  struct Route {
    std::string_view method;
    std::string_view path;
    std::unique_ptr<Reply> (Api::*serve)(const HttpRequest&);
  };
  static constexpr std::array kRoutes = {
      Route{"POST", "/v1/chat/completions", &Api::complete_chat},
      Route{"POST", "/v1/completions", &Api::complete_text},
      Route{"GET", "/health", &Api::health},
      Route{"GET", "/status", &Api::status},
  };
  for (const Route& route : kRoutes) {
    if (route.path != request.path) {
      continue;
    }
    if (route.method == request.method || (route.method == "GET" && request.method == "HEAD")) {
      return (this->*route.serve)(request);
    }
    ReplyPart part =
        refuse(405, fmt::format("{} takes {}, not {}.", route.path, route.method, request.method));
    part.allow = route.method;
    return ready(std::move(part));
  }
  throw ApiError(404, fmt::format("there is no route {}.", request.path), "", "unknown_url");
}

std::unique_ptr<Reply> Api::complete(CompletionKind kind, const HttpRequest& request) {
  CompletionRequest completion = parse_completion_request(kind, request.body, served_);
  completion.generation.admission.trust = trust_.weight_of(request.caller);
  return start_completion(std::move(completion), served_, queue_);
}

std::unique_ptr<Reply> Api::complete_chat(const HttpRequest& request) {
  return complete(CompletionKind::kChat, request);
}

std::unique_ptr<Reply> Api::complete_text(const HttpRequest& request) {
  return complete(CompletionKind::kText, request);
}

std::unique_ptr<Reply> Api::health(const HttpRequest& /*request*/) {
  return ready({.body = R"({"status":"ok"})"});
}

std::unique_ptr<Reply> Api::status(const HttpRequest& /*request*/) {
  const GangStatus gang = generator_.status();
  const QueueStatus queue = queue_.status();
  const ChatFormat* chat = served_.chat_format();
  const OrderedJson status = {
      {"model", served_.name()},
      {"architecture", served_.model().config().architecture},
      {"chat_format", text_or_null(chat != nullptr ? chat->name() : "")},
      {"ctx", served_.context()},
      {"isa", isa_name(served_.model().isa())},
      {"threads", gang.threads},
      {"prefill_width", count_or_null(gang.prefill_width)},
      {"decode_width", count_or_null(gang.decode_width)},
      {"lend", gang.lend},
      {"lend_reason", gang.reason},
      {"return_ns", gang.return_time ? OrderedJson(gang.return_time->count()) : OrderedJson()},
      {"active", queue.running},
      {"queued", queue.waiting},
      {"completed", queue.completed},
      {"cancelled", queue.cancelled},
      {"failed", queue.failed},
      {"pid", ::getpid()}};
  return ready({.body = json_text(status)});
}

}  // namespace egang
