#include "daemon/api/completion_reply.hpp"

#include <fmt/core.h>

#include <ctime>
#include <utility>

#include "daemon/api/generation_reply.hpp"
#include "daemon/api/logprobs_json.hpp"
#include "engine/text/text_stream.hpp"

namespace egang {
namespace {

std::string event(std::string_view data) {
  return fmt::format("data: {}\n\n", data);
}

class CompletionReply final : public GenerationReply {
 public:
  CompletionReply(CompletionRequest request, const ServedModel& served, RequestQueue& queue)
      : GenerationReply(std::move(request.generation), served, queue),
        chat_(request.kind == CompletionKind::kChat),
        stream_(generation().request().stream),
        include_usage_(request.include_usage),
        id_(new_id(chat_ ? "chatcmpl" : "cmpl")),
        created_(std::time(nullptr)),
        text_(generation().request().stop),
        logprobs_(generation(), served.tokenizer(), chat_) {}

 private:
  std::optional<ReplyPart> next_part(const GenerationResult* result) override {
    return stream_ ? poll_stream(result) : poll_whole(result);
  }

  // What a deadline cuts short is still an answer.
  bool has_answer(const GenerationResult& result) const {
    return result.ending == Ending::kStop || result.ending == Ending::kLength ||
           (result.ending == Ending::kDeadline && !generation().tokens().empty());
  }

  std::string read_token() {
    return text_.push(served().tokenizer().bytes_of(generation().tokens()[read_++]));
  }

  std::optional<ReplyPart> poll_whole(const GenerationResult* result) {
    if (result == nullptr) {
      return std::nullopt;
    }
    if (!has_answer(*result)) {
      return error_of(*result).reply();
    }
    std::string text;
    while (read_ < generation().tokens().size()) {
      text += read_token();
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
    while (read_ < generation().tokens().size()) {
      part.body += text_event(read_token());
    }
    if (result != nullptr) {
      part.body +=
          has_answer(*result) ? closing_events(*result) : event(error_of(*result).reply().body);
    }
    if (part.body.empty() && !first) {
      return std::nullopt;
    }
    return part;
  }

  std::string text_event(const std::string& text) {
    return text.empty() ? "" : event(json_text(object_with(text)));
  }

  std::string closing_events(const GenerationResult& result) {
    std::string events = text_event(text_.finish());
    events += event(json_text(closing_object("", result)));
    if (include_usage_) {
      OrderedJson object = object_with("");
      object["choices"] = OrderedJson::array();
      object["usage"] = usage(result);
      events += event(json_text(object));
    }
    return events + event("[DONE]");
  }

  OrderedJson object_with(const std::string& text) {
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
    choice["logprobs"] = logprobs_.take_up_to(read_);
    choice["finish_reason"] = nullptr;
    return {{"id", id_},
            {"object", type},
            {"created", created_},
            {"model", served().name()},
            {"choices", OrderedJson::array({choice})}};
  }

  OrderedJson closing_object(const std::string& text, const GenerationResult& result) {
    OrderedJson object = object_with(text);
    object["choices"][0]["finish_reason"] = result.ending == Ending::kStop ? "stop" : "length";
    if (!stream_) {
      object["usage"] = usage(result);
    }
    object["egang"] = figures(result);
    return object;
  }

  bool chat_;
  bool stream_;
  bool include_usage_;
  std::string id_;
  std::time_t created_;
  TextStream text_;
  LogprobsJson logprobs_;
  size_t read_ = 0;
  bool opened_ = false;
};

}  // namespace

std::unique_ptr<Reply> start_completion(CompletionRequest request, const ServedModel& served,
                                        RequestQueue& queue) {
  return std::make_unique<CompletionReply>(std::move(request), served, queue);
}

}  // namespace egang
