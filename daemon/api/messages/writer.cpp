#include "daemon/api/messages/messages.hpp"

namespace egang {
namespace {

// Clients send a thought back only if it has one. Nothing checks it.
constexpr const char* kSignature = "unsigned";

class MessagesWriter final : public AnswerWriter {
 public:
  OrderedJson whole(const Answers& answers) override {
    const Answer& answer = answers.all.front();
    OrderedJson object = message(answers);
    for (const ReplyEvent& part : answer.parts()) {
      object["content"].push_back(block_of(part, true));
    }
    object.update(stop_of(answer));
    object["egang"] = answers.figures(answer);
    return object;
  }

  std::string opening(const Answers& answers) override {
    return named_event({{"type", "message_start"}, {"message", message(answers)}});
  }

  std::string delta(const Answers& /*answers*/, const Answer& /*answer*/,
                    const ReplyEvent& part) override {
    std::string events;
    if (part.kind != open_ || part.kind == Kind::kCall) {
      events += close_block();
      open_ = part.kind;
      events += block_event("start", "content_block", block_of(part, false));
    }
    if (part.kind == Kind::kCall) {
      events += delta("input_json_delta", "partial_json", part.call.arguments);
      return events + close_block();
    }
    return events + (part.kind == Kind::kText ? delta("text_delta", "text", part.text)
                                              : delta("thinking_delta", "thinking", part.text));
  }

  std::string ending(const Answers& answers, const Answer& answer) override {
    return close_block() + named_event({{"type", "message_delta"},
                                        {"delta", stop_of(answer)},
                                        {"usage", usage_of(answers)},
                                        {"egang", answers.figures(answer)}});
  }

  std::string closing(const Answers& /*answers*/) override {
    return named_event({{"type", "message_stop"}});
  }

  std::string failure(const Answers& /*answers*/, const Refusal& refusal) override {
    return named_event(anthropic_error(refusal));
  }

  std::string heartbeat(const Answers& /*answers*/) override {
    return named_event({{"type", "ping"}});
  }

 private:
  using Kind = ReplyEvent::Kind;

  // A stream's block starts empty.
  static OrderedJson block_of(const ReplyEvent& part, bool filled) {
    const std::string text = filled ? part.text : "";
    if (part.kind == Kind::kText) {
      return {{"type", "text"}, {"text", text}};
    }
    if (part.kind == Kind::kThought) {
      return {{"type", "thinking"}, {"thinking", text}, {"signature", filled ? kSignature : ""}};
    }
    return {{"type", "tool_use"},
            {"id", part.call.id},
            {"name", part.call.name},
            {"input", filled ? OrderedJson::parse(part.call.arguments) : OrderedJson::object()}};
  }

  static OrderedJson stop_of(const Answer& answer) {
    static constexpr std::array kReasons = {"end_turn", "stop_sequence", "tool_use", "max_tokens"};
    const Answer::Finish finish = answer.finish();
    return {
        {"stop_reason", answer.has_filled_context() ? "model_context_window_exceeded"
                                                    : kReasons[static_cast<size_t>(finish)]},
        {"stop_sequence", finish == Answer::Finish::kStopString ? OrderedJson(*answer.stop_string())
                                                                : OrderedJson()}};
  }

  // The three kinds of input add up to the prompt.
  static OrderedJson usage_of(const Answers& answers) {
    const Answers::Usage usage = answers.usage();
    return {{"input_tokens", usage.prompt - usage.cached},
            {"cache_creation_input_tokens", 0},
            {"cache_read_input_tokens", usage.cached},
            {"output_tokens", usage.generated}};
  }

  OrderedJson message(const Answers& answers) const {
    return {{"id", id_},
            {"type", "message"},
            {"role", "assistant"},
            {"model", answers.model.name()},
            {"content", OrderedJson::array()},
            {"stop_reason", nullptr},
            {"stop_sequence", nullptr},
            {"usage", usage_of(answers)}};
  }

  std::string block_event(const std::string& type, const char* key,
                          const OrderedJson& value) const {
    return named_event({{"type", "content_block_" + type}, {"index", index_}, {key, value}});
  }

  std::string delta(const char* type, const char* key, const std::string& text) const {
    return block_event("delta", "delta", {{"type", type}, {key, text}});
  }

  std::string close_block() {
    if (!open_) {
      return "";
    }
    const std::string signed_off =
        open_ == Kind::kThought ? delta("signature_delta", "signature", kSignature) : "";
    open_.reset();
    return signed_off + named_event({{"type", "content_block_stop"}, {"index", index_++}});
  }

  std::string id_ = new_id("msg_");
  std::optional<Kind> open_;
  size_t index_ = 0;
};

}  // namespace

std::unique_ptr<AnswerWriter> make_messages_writer() {
  return std::make_unique<MessagesWriter>();
}

}  // namespace egang
