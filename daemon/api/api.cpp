#include "daemon/api/api.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "daemon/api/api_error.hpp"
#include "daemon/api/completion_reply.hpp"
#include "daemon/api/json_text.hpp"
#include "daemon/api/probe_reply.hpp"
#include "daemon/api/state_reports.hpp"

namespace egang {
namespace {

constexpr std::string_view kModelRoute = "/v1/models/";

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
      queue_(
          [this](RequestQueue& queue) { generator_.serve(queue); },
          {.waiting = RequestQueue::kDefaultCapacity, .running = generator_.options().parallel}) {}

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
      Route{"POST", "/v1/probe", &Api::probe},
      Route{"GET", "/v1/models", &Api::models},
      Route{"GET", kModelRoute, &Api::models},
      Route{"GET", "/metrics", &Api::metrics},
      Route{"GET", "/health", &Api::health},
      Route{"GET", "/status", &Api::status},
  };
  for (const Route& route : kRoutes) {
    if (route.path.ends_with('/') ? !request.path.starts_with(route.path)
                                  : request.path != route.path) {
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

void Api::apply_policy(const HttpRequest& request, GenerationRequest& generation) const {
  generation.caller = {.user = request.caller, .key = request.key};
  generation.admission.trust = trust_.weight_of(request.caller);
  if (const auto timeout = generator_.options().timeout) {
    generation.deadline = std::min(generation.deadline, Clock::now() + *timeout);
  }
}

std::unique_ptr<Reply> Api::complete(CompletionKind kind, const HttpRequest& request) {
  CompletionRequest completion = parse_completion_request(kind, request.body, served_);
  apply_policy(request, completion.generation);
  return start_completion(std::move(completion), served_, queue_);
}

std::unique_ptr<Reply> Api::complete_chat(const HttpRequest& request) {
  return complete(CompletionKind::kChat, request);
}

std::unique_ptr<Reply> Api::complete_text(const HttpRequest& request) {
  return complete(CompletionKind::kText, request);
}

std::unique_ptr<Reply> Api::probe(const HttpRequest& request) {
  GenerationRequest probe = parse_probe_request(request.body, served_);
  apply_policy(request, probe);
  return start_probe(std::move(probe), served_, queue_);
}

std::unique_ptr<Reply> Api::models(const HttpRequest& request) {
  const OrderedJson model = {
      {"id", served_.name()}, {"object", "model"}, {"created", started_}, {"owned_by", "egang"}};
  if (!request.path.starts_with(kModelRoute) || request.path == kModelRoute) {
    return ready({.body = json_text({{"object", "list"}, {"data", OrderedJson::array({model})}})});
  }
  if (const std::string id = request.path.substr(kModelRoute.size()); id != served_.name()) {
    throw ApiError(404, fmt::format("the model here is {}, not {}.", served_.name(), id), "model",
                   "model_not_found");
  }
  return ready({.body = json_text(model)});
}

std::unique_ptr<Reply> Api::health(const HttpRequest& /*request*/) {
  if (queue_.is_closed()) {
    return ready({.status = 503, .body = R"({"status":"stopping"})"});
  }
  return ready({.body = R"({"status":"ok"})"});
}

std::unique_ptr<Reply> Api::status(const HttpRequest& /*request*/) {
  return ready({.body = status_json(served_, generator_, queue_.status())});
}

std::unique_ptr<Reply> Api::metrics(const HttpRequest& /*request*/) {
  return ready({.content_type = "text/plain; version=0.0.4; charset=utf-8",
                .body = prometheus_text(generator_, queue_.status())});
}

}  // namespace egang
