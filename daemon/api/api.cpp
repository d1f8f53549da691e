#include "daemon/api/api.hpp"

#include <fmt/core.h>
#include <malloc.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <utility>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/encoders/encoders.hpp"
#include "daemon/api/messages/messages.hpp"
#include "daemon/api/ollama/ollama.hpp"
#include "daemon/api/paths.hpp"
#include "daemon/api/replies/answer_reply.hpp"
#include "daemon/api/requests/picture_bytes.hpp"
#include "daemon/api/requests/sampling_fields.hpp"
#include "daemon/api/responses/responses.hpp"
#include "daemon/api/token_routes.hpp"

namespace egang {
namespace {

// The most that one byte of a body becomes as parsed JSON, as a rendered prompt and as tokens.
constexpr uint64_t kMemoryPerBodyByte = 64;
// The same for a picture: the parser's buffers, its string, its digits, and the file twice.
constexpr uint64_t kMemoryPerPictureByte = 6;
// Parsing cannot be interrupted, and a larger body would hold up the quick lane.
constexpr size_t kLargeBodyBytes = size_t{128} << 10;

std::string model_named_in(const Fields& fields) {
  const OrderedJson& name = fields.peek("model");
  return name.is_string() ? name.get<std::string>() : name.is_null() ? "" : json_text(name);
}

bool takes_pictures(std::string_view path) {
  constexpr auto kPaths = std::to_array<std::string_view>(
      {"/chat/completions", "/responses", "/messages", "/messages/count_tokens", "/probe",
       "/apply-template", "/api/chat", "/api/generate"});
  return std::ranges::count(kPaths, without_version(path)) > 0;
}

// Throws ApiError if too much of the body is text.
uint64_t memory_for_body(size_t all, size_t text) {
  if (text > kMaxBodyBytes) {
    throw ApiError(413,
                   fmt::format("apart from its pictures, the body is over the limit of {} bytes.",
                               kMaxBodyBytes));
  }
  return kMemoryPerBodyByte * text + kMemoryPerPictureByte * (all - std::min(all, text));
}

class TextReply final : public Reply {
 public:
  explicit TextReply(std::shared_ptr<RequestRecord> record) : record_(std::move(record)) {}

  std::optional<ReplyPart> poll() override {
    ReplyPart part{.body = text.take()};
    part.last = record_->was_answered = text.is_empty();
    return part;
  }
  int notifier() const override { return -1; }

  std::shared_ptr<const ModelInfo> model;  // which the text's arrays may read
  Reservation memory;
  PiecewiseText text;

 private:
  std::shared_ptr<RequestRecord> record_;
};

}  // namespace

struct Api::Route {
  std::string_view method;
  std::string_view path;
  std::unique_ptr<Reply> (Api::*serve)(Call&);
  bool is_monitors = false;  // it gets no line in the log
  bool takes_name = false;   // after a slash
  bool waits = !is_monitors;
};

Api::Api(Engine& engine, ApiPolicy policy)
    : engine_(engine), policy_(std::move(policy)), preparations_(engine.memory_waiters()) {}

void Api::stop() {
  engine_.stop();
  preparations_.stop();
}

std::unique_ptr<Reply> Api::answer(const Call& call, const OrderedJson& body) {
  call.record->was_answered = true;
  return ready({.body = json_text(body)});
}

bool Api::is_owner(const Call& call) {
  return call.http.caller ? *call.http.caller == 0 || *call.http.caller == ::geteuid()
                          : !call.http.over_tcp;
}

Fields Api::parse_small(const Call& call) {
  constexpr size_t kMostBytes = 4096;
  if (call.http.body.size() > kMostBytes) {
    throw ApiError(413,
                   fmt::format("the body is over this route's limit of {} bytes.", kMostBytes));
  }
  return Fields::parse(call.http.body);
}

Fields Api::parse(Call& call) {
  Preparation& preparation = *call.preparation;
  const Clock::time_point arrived = call.record->arrived;
  if (policy_.timeout) {
    preparation.limit_time(arrived + *policy_.timeout);
  }
  call.is_large = call.http.body.size() > kLargeBodyBytes;
  const size_t all = call.http.body.size();
  const size_t unsure = takes_pictures(call.http.path) ? bytes_in_long_strings(call.http.body) : 0;
  const auto reserve_for = [&](size_t text) {
    const uint64_t bytes = memory_for_body(all, text);
    call.memory.resize(0);
    call.memory =
        engine_.memory_waiters().reserve(MemoryUse::kRequests, bytes, preparation.checker());
  };
  reserve_for(all - unsure);
  std::optional<Fields> fields;
  preparation.compute(call.is_large,
                      [&] { fields = Fields::parse(std::exchange(call.http.body, {})); });
  if (const size_t texts = unsure > 0 ? bytes_in_long_texts(*fields) : 0; texts > 0) {
    reserve_for(all - unsure + texts);
  }
  call.http.body_memory.reset();
  if (const std::optional<Clock::duration> timeout = timeout_in(*fields)) {
    preparation.limit_time(arrived + *timeout);
  }
  return *std::move(fields);
}

std::shared_ptr<const ModelInfo> Api::acquire(Call& call, const std::string& name, Need need) try {
  std::shared_ptr<const ModelInfo> model =
      engine_.names().acquire(name, need, call.preparation->checker());
  call.record->model = model->name();
  return model;
} catch (const UnknownModel&) {
  throw;
} catch (const OutOfMemory&) {
  throw;
} catch (const Error& error) {
  ++failed_;
  throw ApiError(500, error.what(), "model", kLoadFailed);
}

std::shared_ptr<const ModelInfo> Api::acquire_to_run(Call& call, const Fields& fields, Need need) {
  std::shared_ptr<const ModelInfo> model = acquire(call, model_named_in(fields), need);
  if (const Head wanted = ModelNames::head_for(need); model->config().head != wanted) {
    const char* kind = wanted == Head::kVector
                           ? "an embedding model, such as hf:sentence-transformers/all-MiniLM-L6-v2"
                       : wanted == Head::kScore
                           ? "a reranker, such as hf:cross-encoder/ms-marco-MiniLM-L6-v2"
                           : "a model that generates text";
    throw ApiError(400,
                   fmt::format("{} This request needs {}.",
                               wrong_kind(model->name(), model->config().head), kind),
                   "model", "wrong_model_kind");
  }
  return model;
}

ReplyContext Api::context_for(const Call& call, std::shared_ptr<const ModelInfo> model) {
  const auto refuse_later = [this, http = call.http, record = call.record](const Refusal& refusal) {
    return refuse(http, *record, refusal);
  };
  return {engine_, std::move(model), call.preparation->notifier(), call.record, refuse_later};
}

std::unique_ptr<Reply> Api::start_generating(Call& call, Fields fields,
                                             const std::shared_ptr<const ModelInfo>& model,
                                             ApiCall (*read)(Fields, const ModelInfo&)) {
  ApiCall asked;
  call.preparation->compute(call.is_large, [&] {
    asked = read(std::move(fields), *model);
    if (asked.prepared.constrain) {
      std::exchange(asked.prepared.constrain, {})(asked.prepared);
    }
  });
  if (!asked.prepared.pictures.empty()) {
    Preparation& preparation = *call.preparation;
    const DecodingTools tools{.reserve =
                                  [&](uint64_t bytes) {
                                    return engine_.memory_waiters().reserve(
                                        MemoryUse::kRequests, bytes, preparation.checker());
                                  },
                              .in_turn = std::bind_front(&Preparation::delegate, &preparation),
                              .check = preparation.checker()};
    decode_pictures(std::move(asked.prepared.pictures), *model, tools, asked.prepared.choices);
  }
  for (Request& request : asked.prepared.choices) {
    apply_policy(call, request);
  }
  if (asked.prepared.has_tools) {
    tell_of_tools(*model);
  }
  call.memory.resize(0);
  return start_reply(std::move(asked), context_for(call, model));
}

std::unique_ptr<Reply> Api::start_encoding(Call& call, Fields fields,
                                           const std::shared_ptr<const ModelInfo>& model,
                                           EncoderCall (*read)(Fields, const ModelInfo&)) {
  EncoderCall asked;
  call.preparation->compute(call.is_large, [&] { asked = read(std::move(fields), *model); });
  apply_policy(call, asked.request);
  call.memory.resize(asked.kept_bytes);
  return start_reply(std::move(asked), context_for(call, model), std::move(call.memory));
}

template <auto Read, Api::Need Needed>
std::unique_ptr<Reply> Api::generate(Call& call) {
  Fields fields = parse(call);
  const auto model = acquire_to_run(
      call, fields, Needed == Need::kChat && fields.has("prompt") ? Need::kText : Needed);
  return start_generating(call, std::move(fields), model, Read);
}

template <auto Read, Api::Need Needed>
std::unique_ptr<Reply> Api::encode(Call& call) {
  Fields fields = parse(call);
  const auto model = acquire_to_run(call, fields, Needed);
  return start_encoding(call, std::move(fields), model, Read);
}

template <auto Compute>
std::unique_ptr<Reply> Api::compute(Call& call) {
  Fields fields = parse(call);
  auto reply = std::make_unique<TextReply>(call.record);
  reply->model =
      acquire(call, model_named_in(fields), fields.has("messages") ? Need::kChat : Need::kText);
  call.preparation->compute(call.is_large, [&] {
    if constexpr (std::is_invocable_v<decltype(Compute), Fields, const ModelInfo&>) {
      reply->text.append(json_text(Compute(std::move(fields), *reply->model)));
    } else {
      reply->text.append(json_text(Compute(std::move(fields), *reply->model, reply->text)));
    }
  });
  // What is left is the tokens, or their text.
  reply->memory = std::move(call.memory);
  reply->memory.resize(reply->memory.bytes() / 8);
  return reply;
}

const Api::Route* Api::find_route(std::string_view path) {
  static constexpr std::array kRoutes = {
      Route{"POST", "/chat/completions", &Api::generate<read_chat_request, Need::kChat>},
      Route{"POST", "/completions", &Api::generate<read_text_request, Need::kText>},
      Route{"POST", "/infill", &Api::generate<read_infill_request, Need::kInfill>},
      Route{"POST", "/responses", &Api::generate<read_responses_request, Need::kChat>},
      Route{"POST", "/messages", &Api::generate<read_messages_request, Need::kChat>},
      Route{"POST", "/probe", &Api::generate<read_probe_request, Need::kChat>},
      Route{"POST", "/embeddings", &Api::encode<read_embeddings_request, Need::kVectors>},
      Route{"POST", "/rerank", &Api::encode<read_rerank_request, Need::kScores>},
      Route{"POST", "/v2/rerank", &Api::encode<read_rerank_request, Need::kScores>},
      Route{"POST", "/messages/count_tokens", &Api::compute<count_tokens>},
      Route{"POST", "/apply-template", &Api::compute<apply_template>},
      Route{"POST", "/tokenize", &Api::compute<tokenize_text>},
      Route{"POST", "/detokenize", &Api::compute<detokenize_ids>},
      Route{"POST", "/unload", &Api::unload},
      Route{"GET", "/models", &Api::models, false, true},
      Route{"GET", "/metrics", &Api::metrics, true},
      Route{"GET", "/health", &Api::health, true},
      Route{"GET", "/status", &Api::status, true, true},
      Route{"GET", "/activity", &Api::activity, true, false, true},
      Route{"POST", "/api/chat", &Api::ollama_chat},
      Route{"POST", "/api/generate", &Api::ollama_generate},
      Route{"POST", "/api/embed", &Api::ollama_embed},
      Route{"POST", "/api/embeddings", &Api::ollama_embeddings},
      Route{"POST", "/api/show", &Api::ollama_show},
      Route{"POST", "/api/pull", &Api::ollama_pull},
      Route{"DELETE", "/api/delete", &Api::ollama_delete},
      Route{"GET", "/api/tags", &Api::ollama_tags},
      Route{"GET", "/api/ps", &Api::ollama_ps, true},
      Route{"GET", "/api/version", &Api::ollama_version, true},
      Route{"POST", "/api/create", &Api::ollama_create},
      Route{"POST", "/api/copy", &Api::ollama_create},
      Route{"POST", "/api/push", &Api::ollama_create},
      Route{"POST", "/api/me", &Api::ollama_create},  // `ollama push` asks for it first
  };
  path = without_version(path);
  const auto* route = std::ranges::find_if(kRoutes, [path](const Route& one) {
    return one.path == (one.takes_name ? path.substr(0, path.find('/', 1)) : path);
  });
  return route != kRoutes.end() ? route : nullptr;
}

std::shared_ptr<RequestRecord> Api::record_of(const HttpRequest& request) const {
  const Route* route = find_route(request.path);
  auto record = std::make_shared<RequestRecord>(
      request, route != nullptr ? std::optional(route->path) : std::nullopt, engine_.options().log);
  record->is_quiet = route != nullptr && route->is_monitors;
  return record;
}

std::optional<ReplyPart> Api::screen(HttpRequest& request) {
  // Reading a body takes several times its size, so a small budget allows less.
  const uint64_t affordable = engine_.memory_limit().ceiling() / kMemoryPerPictureByte;
  if (takes_pictures(request.path)) {
    request.most_body_bytes =
        std::clamp<uint64_t>(affordable, kMaxBodyBytes, kMaxBodyBytesWithPictures);
  }
  return std::nullopt;
}

std::unique_ptr<Reply> Api::handle(HttpRequest request) {
  const Route* route = find_route(request.path);
  const std::string path = excerpt(request.path, kMaxQuotedBytes);
  if (route == nullptr) {
    return ready(
        refuse(request, {404, fmt::format("there is no route {}.", path), "", "unknown_url"}));
  }
  if (route->method != request.method && (route->method != "GET" || request.method != "HEAD")) {
    ReplyPart part =
        refuse(request, {405, fmt::format("{} takes {}, not {}.", quoted_word(path), route->method,
                                          quoted_word(request.method))});
    part.headers.emplace_back("Allow", route->method);
    return ready(std::move(part));
  }
  const auto call = std::make_shared<Call>(Call{.http = {}, .record = record_of(request)});
  call->http = std::move(request);
  const bool may_wait = route->waits || !name_in_path(call->http.path).empty() ||
                        (route->path == "/health" && engine_.registry().is_starting());
  if (!may_wait) {
    return serve(*route, std::move(*call));
  }
  try {
    return preparations_.start([this, route, call](Preparation& preparation) {
      call->preparation = &preparation;
      return serve(*route, std::move(*call));
    });
  } catch (const std::exception& error) {
    ++refused_;
    return ready(refuse(call->http, *call->record,
                        {503, fmt::format("the daemon is out of file descriptors or threads ({}). "
                                          "Try again later.",
                                          error.what())}));
  }
}

std::unique_ptr<Reply> Api::serve(const Route& route, Call call) {
  Refusal refusal{};
  try {
    std::unique_ptr<Reply> reply = (this->*route.serve)(call);
    if (call.is_large) {
      ::malloc_trim(0);
    }
    return reply;
  } catch (const ApiError& error) {
    refusal = error.refusal();
  } catch (const PreparationStopped& stopped) {
    refusal = stopped.refusal;
    if (call.preparation->is_abandoned()) {
      return ready({});
    }
    ++(refusal.status == 504 ? timed_out_ : refused_);
  } catch (const UnknownModel& error) {
    refusal = {404, error.what(), "model", "model_not_found"};
  } catch (const OutOfMemory& error) {
    refusal = {error.could_never_fit() ? 400U : 503U, error.what(), "", "out_of_memory"};
    refused_ += error.could_never_fit() ? 0 : 1;
  } catch (const std::exception& error) {
    refusal = {500, error.what()};
  }
  return ready(refuse(call.http, *call.record, refusal));
}

ReplyPart Api::refuse(const HttpRequest& request, const Refusal& refusal) {
  // `ollama create` begins by sending its files, which are refused for their size or their route.
  const bool is_upload =
      request.path.starts_with("/api/blobs/") && (refusal.status == 404 || refusal.status == 413);
  return refuse(request, *record_of(request), is_upload ? Refusal{501, kCannotCreate} : refusal);
}

ReplyPart Api::refuse(const HttpRequest& request, RequestRecord& record, const Refusal& refusal) {
  // The queue counts what it refuses itself, and what fails or runs out of time in it.
  if (refusal.status < 500 && refusal.code != kGrammarFailed) {
    ++refused_;
  }
  record.refusal = refusal;
  const bool is_anthropics =
      request.wants_anthropics || without_version(request.path).starts_with("/messages");
  OrderedJson body = without_version(request.path).starts_with("/api/") ? ollama_error(refusal)
                     : is_anthropics                                    ? anthropic_error(refusal)
                                                                        : openai_error(refusal);
  if (request.path.ends_with("/rerank")) {
    body["detail"] = refusal.message;  // where Jina's clients look
  }
  return {.status = refusal.status, .body = json_text(body)};
}

void Api::apply_policy(const Call& call, Request& request) const {
  request.caller = {.user = call.http.caller, .key = call.http.key};
  request.gang.admission.trust = policy_.trust.weight_of(call.http.caller);
  request.deadline = call.preparation->deadline();
  if (policy_.shares_cache) {
    request.cache.partition = {.key = "shared"};
  }
}

void Api::tell_of_tools(const ModelInfo& model) {
  const std::scoped_lock lock(told_mutex_);
  if (!told_of_tools_.insert(model.id()).second) {
    return;
  }
  const ChatTemplate& chat_template = model.chat_format()->template_for(true);
  if (!chat_template.shows_tools()) {
    engine_.options().log(
        model.name() +
        ": the chat template cannot show tools, so they go into the system message, in the "
        "<tool_call> JSON form");
  } else if (!chat_template.has_known_calls()) {
    engine_.options().log(
        model.name() +
        ": the chat template writes calls in a syntax that is not supported, so only <tool_call> "
        "JSON is read as a call. With --chat-format the model is told to write that");
  }
}

}  // namespace egang
