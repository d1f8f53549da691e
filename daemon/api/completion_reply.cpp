#include "daemon/api/completion_reply.hpp"

#include <fmt/core.h>

#include <ctime>
#include <random>
#include <utility>

#include "daemon/api/api_error.hpp"
#include "daemon/api/json_text.hpp"
#include "daemon/api/trace_json.hpp"
#include "engine/text/text_stream.hpp"

namespace egang {
namespace {

std::string event(std::string_view data) {
  return fmt::format("data: {}\n\n", data);
}

std::string new_id(bool chat) {
  std::random_device random;
  return fmt::format("{}-{:08x}{:08x}", chat ? "chatcmpl" : "cmpl", random(), random());
}

// While a reply exists its client is there, so only a stopping daemon cancels its generation.
ApiError error_of(const GenerationResult& result) {
  if (result.ending == Ending::kCancelled) {
    return {503, "the daemon is stopping, and the answer was not finished."};
  }
  return {500, fmt::format("the generation failed: {}", result.failure)};
}

class CompletionReply final : public Reply {
 public:
  CompletionReply(CompletionRequest request, const ServedModel& served)
      : served_(served),
        generation_(std::make_shared<Generation>(std::move(request.generation))),
        chat_(request.kind == CompletionKind::kChat),
        stream_(generation_->request().stream),
        include_usage_(request.include_usage),
        id_(new_id(chat_)),
        created_(std::time(nullptr)),
        text_(generation_->request().stop) {}
  CompletionReply(const CompletionReply&) = delete;
  CompletionReply& operator=(const CompletionReply&) = delete;
  ~CompletionReply() override { generation_->cancel(); }

  const std::shared_ptr<Generation>& generation() const { return generation_; }

  int doorbell() const override { return generation_->doorbell(); }

  std::optional<ReplyPart> poll() override {
    generation_->silence_doorbell();
    const GenerationResult* result = generation_->result();
    return stream_ ? poll_stream(result) : poll_whole(result);
  }

 private:
  static bool succeeded(const GenerationResult& result) {
    return result.ending == Ending::kStop || result.ending == Ending::kLength;
  }

  std::optional<ReplyPart> poll_whole(const GenerationResult* result) {
    if (result == nullptr) {
      return std::nullopt;
    }
    if (!succeeded(*result)) {
      return error_of(*result).reply();
    }
    std::string text;
    for (const Token token : generation_->tokens()) {
      text += text_.push(served_.tokenizer().bytes_of(token));
    }
    text += text_.finish();
    return ReplyPart{.body = json_text(closing_object(text, *result))};
  }

  std::optional<ReplyPart> poll_stream(const GenerationResult* result) {
    ReplyPart part{.content_type = "text/event-stream", .last = result != nullptr};
    const bool first = !std::exchange(opened_, true);
    if (first && chat_) {
      OrderedJson opening = object_with("");
      opening["choices"][0]["delta"] = {{"role", "assistant"}, {"content", ""}};
      part.body += event(json_text(opening));
    }
    for (const Token token : generation_->tokens().subspan(streamed_)) {
      part.body += text_event(text_.push(served_.tokenizer().bytes_of(token)));
      ++streamed_;
    }
    if (result != nullptr) {
      part.body +=
          succeeded(*result) ? closing_events(*result) : event(error_of(*result).reply().body);
    }
    if (part.body.empty() && !first) {
      return std::nullopt;
    }
    return part;
  }

  std::string text_event(const std::string& text) const {
    return text.empty() ? "" : event(json_text(object_with(text)));
  }

  std::string closing_events(const GenerationResult& result) {
    std::string events = text_event(text_.finish());
    events += event(json_text(closing_object("", result)));
    if (include_usage_) {
      OrderedJson object = object_with("");
      object["choices"] = OrderedJson::array();
      object["usage"] = usage();
      events += event(json_text(object));
    }
    return events + event("[DONE]");
  }

  OrderedJson object_with(const std::string& text) const {
    OrderedJson choice = {{"index", 0}};
    const char* type = "text_completion";
    if (!chat_) {
      choice["text"] = text;
    } else if (stream_) {
      type = "chat.completion.chunk";
      choice["delta"] = text.empty() ? OrderedJson::object() : OrderedJson{{"content", text}};
    } else {
      type = "chat.completion";
      choice["message"] = {{"role", "assistant"}, {"content", text}};
    }
    choice["logprobs"] = nullptr;
    choice["finish_reason"] = nullptr;
    return {{"id", id_},
            {"object", type},
            {"created", created_},
            {"model", served_.name()},
            {"choices", OrderedJson::array({choice})}};
  }

  OrderedJson closing_object(const std::string& text, const GenerationResult& result) const {
    OrderedJson object = object_with(text);
    object["choices"][0]["finish_reason"] = result.ending == Ending::kStop ? "stop" : "length";
    if (!stream_) {
      object["usage"] = usage();
    }
    const std::span<const Token> tokens = generation_->tokens();
    object["egang"] = {{"tokens", std::vector<Token>(tokens.begin(), tokens.end())},
                       {"prompt_tokens", generation_->request().prompt.size()},
                       {"logits_hash", result.logits_hash},
                       {"prefill_tok_s", result.prefill_tok_s},
                       {"decode_tok_s", result.decode_tok_s},
                       {"isa", isa_name(served_.model().isa())},
                       {"lend", result.gang.lend},
                       {"masks", result.gang.masks},
                       {"width", result.gang.width},
                       {"loans", result.gang.loans},
                       {"borrow_ns", result.gang.borrow_time.count()},
                       {"seed", generation_->request().sampling.seed},
                       {"trust", generation_->request().admission.trust},
                       {"borrowed", result.gang.borrowed},
                       {"generation_ns", result.gang.duration.count()}};
    if (result.gang.trace) {
      object["egang"]["trace"] = trace_json(*result.gang.trace);
    }
    return object;
  }

  OrderedJson usage() const {
    const size_t prompt = generation_->request().prompt.size();
    const size_t completion = generation_->tokens().size();
    return {{"prompt_tokens", prompt},
            {"completion_tokens", completion},
            {"total_tokens", prompt + completion}};
  }

  const ServedModel& served_;
  std::shared_ptr<Generation> generation_;
  bool chat_;
  bool stream_;
  bool include_usage_;
  std::string id_;
  std::time_t created_;
  TextStream text_;
  size_t streamed_ = 0;
  bool opened_ = false;
};

}  // namespace

std::unique_ptr<Reply> start_completion(CompletionRequest request, const ServedModel& served,
                                        RequestQueue& queue) {
  auto reply = std::make_unique<CompletionReply>(std::move(request), served);
  if (!queue.submit(reply->generation())) {
    throw ApiError(503,
                   fmt::format("the queue of {} requests is full, or the daemon is stopping. Try "
                               "again later.",
                               queue.capacity()),
                   "", "queue_full");
  }
  return reply;
}

}  // namespace egang
