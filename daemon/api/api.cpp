#include "daemon/api/api.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <boost/asio/post.hpp>
#include <boost/asio/thread_pool.hpp>
#include <utility>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/messages/messages.hpp"
#include "daemon/api/replies/answer_reply.hpp"
#include "daemon/api/responses/responses.hpp"
#include "daemon/api/state_reports.hpp"
#include "daemon/api/token_routes.hpp"

namespace egang {
namespace {

constexpr std::string_view kModelRoute = "/models/";

// Clients differ on whether the base URL has /v1, so a path has it once, twice or not at all.
std::string_view without_version(std::string_view path) {
  while (path.starts_with("/v1/")) {
    path.remove_prefix(3);
  }
  return path;
}

}  // namespace

struct Api::Route {
  std::string_view method;
  std::string_view path;
  std::unique_ptr<Reply> (Api::*serve)(HttpRequest&);
};

Api::Api(const ModelInfo& model, GeneratorOptions options, TrustTable trust, Log log)
    : model_(model),
      trust_(std::move(trust)),
      log_(log ? std::move(log) : [](const std::string& /*line*/) {}),
      generator_(model, std::move(options)),
      queue_([this](RequestQueue& queue) { generator_.serve(queue); },
             {.waiting = RequestQueue::kDefaultCapacity, .running = generator_.options().parallel}),
      grammar_thread_(std::make_unique<boost::asio::thread_pool>(1)) {}

Api::~Api() = default;

template <ApiCall (*Read)(std::string_view, const ModelInfo&)>
std::unique_ptr<Reply> Api::generate(HttpRequest& request) {
  ApiCall task = Read(std::exchange(request.body, {}), model_);
  for (Request& generation : task.prepared.choices) {
    apply_policy(request, generation);
  }
  if (task.prepared.has_tools) {
    std::call_once(told_of_tools_, &Api::tell_of_tools, this);
  }
  const auto set_aside = [this](std::function<void()> job) {
    boost::asio::post(*grammar_thread_, std::move(job));
  };
  return start_reply(std::move(task),
                     {model_, queue_, set_aside, std::bind_front(&Api::refuse, this, request)});
}

template <OrderedJson (*Compute)(std::string_view, const ModelInfo&)>
std::unique_ptr<Reply> Api::compute(HttpRequest& request) {
  return ready({.body = json_text(Compute(request.body, model_))});
}

const Api::Route* Api::find_route(std::string_view path) {
  static constexpr std::array kRoutes = {
      Route{"POST", "/chat/completions", &Api::generate<read_chat_request>},
      Route{"POST", "/completions", &Api::generate<read_text_request>},
      Route{"POST", "/responses", &Api::generate<read_responses_request>},
      Route{"POST", "/messages", &Api::generate<read_messages_request>},
      Route{"POST", "/probe", &Api::generate<read_probe_request>},
      Route{"POST", "/messages/count_tokens", &Api::compute<count_tokens>},
      Route{"POST", "/apply-template", &Api::compute<apply_template>},
      Route{"POST", "/tokenize", &Api::compute<tokenize_text>},
      Route{"POST", "/detokenize", &Api::compute<detokenize_ids>},
      Route{"GET", "/models", &Api::models},
      Route{"GET", "/metrics", &Api::metrics},
      Route{"GET", "/health", &Api::health},
      Route{"GET", "/status", &Api::status},
  };
  path = without_version(path);
  const auto* route =
      std::ranges::find(kRoutes, path.starts_with(kModelRoute) ? "/models" : path, &Route::path);
  return route != kRoutes.end() ? route : nullptr;
}

std::unique_ptr<Reply> Api::handle(HttpRequest request) try {
  const Route* route = find_route(request.path);
  const std::string path = excerpt(request.path, kMaxQuotedBytes);
  if (route == nullptr) {
    throw ApiError(404, fmt::format("there is no route {}.", path), "", "unknown_url");
  }
  if (route->method == request.method || (route->method == "GET" && request.method == "HEAD")) {
    return (this->*route->serve)(request);
  }
  ReplyPart part = refuse(request, {405, fmt::format("{} takes {}, not {}.", quoted_word(path),
                                                     route->method, quoted_word(request.method))});
  part.headers += fmt::format("Allow: {}\r\n", route->method);
  return ready(std::move(part));
} catch (const ApiError& error) {
  return ready(refuse(request, error.refusal()));
} catch (const std::exception& error) {
  return ready(refuse(request, {500, error.what()}));
}

ReplyPart Api::refuse(const HttpRequest& request, const Refusal& refusal) {
  const Route* route = find_route(request.path);
  // The queue counts what it refuses itself, and what fails or runs out of time in it.
  if (refusal.status < 500 && refusal.code != kGrammarFailed) {
    ++refused_;
  }
  // The message may quote the caller, and the field is quoted so that no caller can forge a line.
  log_(fmt::format("refused a request of user {} to {}: status {}{}{}",
                   request.caller ? std::to_string(*request.caller) : "?",
                   route != nullptr ? route->path : "no route", refusal.status,
                   refusal.code.empty() ? "" : ", " + refusal.code,
                   refusal.param.empty() ? "" : ", field " + json_text(refusal.param)));
  const bool is_anthropics =
      request.wants_anthropics || without_version(request.path).starts_with("/messages");
  return {.status = refusal.status,
          .body = json_text(is_anthropics ? anthropic_error(refusal) : openai_error(refusal))};
}

void Api::apply_policy(const HttpRequest& request, Request& generation) const {
  generation.caller = {.user = request.caller, .key = request.key};
  generation.admission.trust = trust_.weight_of(request.caller);
  if (generator_.options().shares_cache) {
    generation.partition = {.key = "shared"};
  }
  if (const auto timeout = generator_.options().timeout) {
    generation.deadline = std::min(generation.deadline, Clock::now() + *timeout);
  }
}

void Api::tell_of_tools() const {
  const ChatTemplate& chat_template = model_.chat_format()->template_for(true);
  if (!chat_template.shows_tools()) {
    log_(
        "the chat template cannot show tools, so they go into the system message, in the "
        "<tool_call> JSON form");
  } else if (!chat_template.has_known_calls()) {
    log_(
        "the chat template writes calls in a syntax that is not supported, so only <tool_call> "
        "JSON "
        "is read as a call. With --chat-format the model is told to write that");
  }
}

std::unique_ptr<Reply> Api::models(HttpRequest& request) {
  const OrderedJson model =
      request.wants_anthropics ? anthropic_model(model_, started_) : openai_model(model_, started_);
  const std::string_view path = without_version(request.path);
  if (path.size() <= kModelRoute.size()) {
    OrderedJson list = request.wants_anthropics ? OrderedJson{{"has_more", false},
                                                              {"first_id", model_.name()},
                                                              {"last_id", model_.name()}}
                                                : OrderedJson{{"object", "list"}};
    list["data"] = OrderedJson::array({model});
    return ready({.body = json_text(list)});
  }
  if (const std::string_view id = path.substr(kModelRoute.size()); id != model_.name()) {
    throw ApiError(
        404,
        fmt::format("the model here is {}, not {}.", model_.name(), excerpt(id, kMaxQuotedBytes)),
        "model", "model_not_found");
  }
  return ready({.body = json_text(model)});
}

std::unique_ptr<Reply> Api::health(HttpRequest& /*request*/) {
  if (queue_.is_closed()) {
    return ready({.status = 503, .body = R"({"status":"stopping"})"});
  }
  return ready({.body = R"({"status":"ok"})"});
}

QueueStatus Api::queue_status() {
  QueueStatus status = queue_.status();
  status.refused += refused_;
  return status;
}

std::unique_ptr<Reply> Api::status(HttpRequest& /*request*/) {
  return ready({.body = status_json(model_, generator_, queue_status())});
}

std::unique_ptr<Reply> Api::metrics(HttpRequest& /*request*/) {
  return ready({.content_type = "text/plain; version=0.0.4; charset=utf-8",
                .body = prometheus_text(generator_, queue_status())});
}

}  // namespace egang
