// For gpt-oss, whose reply is a list of messages: HEADER<|message|>BODY<|end|>.
#include "engine/chat/reply/arguments.hpp"
#include "engine/chat/reply/calls.hpp"
#include "engine/chat/reply/parser.hpp"

namespace egang {
namespace {

class ChannelParser final : public ReplyParser {
 public:
  explicit ChannelParser(const ReplyFormat& format)
      : ReplyParser(format),
        stage_(format.start == ReplyFormat::Start::kInAnswer ? Stage::kText : Stage::kHeader) {}

 private:
  enum class Stage : uint8_t { kHeader, kThought, kText, kCall };

  bool step() override {
    if (stage_ == Stage::kHeader) {
      return read_header();
    }
    return stage_ == Stage::kCall ? read_body_of_call() : read_body();
  }

  std::string flagged(std::string_view text) const { return format_.markers.flagged(text); }

  bool read_header() {
    Cursor cursor(held_);
    if (!cursor.skip(flagged(channels::kStart)) && !cursor.skip(flagged(channels::kChannel)) &&
        !cursor.skip(" to=") && (cursor.is_reading() || ended_)) {
      stage_ = Stage::kText;
      return true;
    }
    const std::string end = flagged(channels::kMessage);
    if (held_.find(end) == held_.npos) {
      return false;
    }
    const std::string header = without_flags(take_through(end));
    if (const size_t at = header.find(channels::kRecipient); at != header.npos) {
      Cursor name(std::string_view(header).substr(at + channels::kRecipient.size()));
      tool_ = read_tool_name(name, format_.tools);
      if (tool_ != nullptr) {
        stage_ = Stage::kCall;
        return true;
      }
    }
    stage_ = header.find("<|channel|>analysis") != header.npos ? Stage::kThought : Stage::kText;
    emit_if_inline(usual_thought_syntax().opening);
    return true;
  }

  void emit_if_inline(std::string_view tag) {
    emit(Kind::kText, stage_ == Stage::kThought && !format_.splits_thoughts ? tag : "");
  }

  bool read_body() {
    const bool is_thought = stage_ == Stage::kThought;
    std::vector<std::string> ends;
    if (is_thought || !format_.is_constrained) {
      ends.push_back(flagged(format_.thoughts->closing));
    }
    if (emit_until(is_thought && format_.splits_thoughts ? Kind::kThought : Kind::kText, ends,
                   false) == nullptr) {
      return false;
    }
    take_through(ends.front());
    emit_if_inline(usual_thought_syntax().closing);
    stage_ = Stage::kHeader;
    return true;
  }

  bool read_body_of_call() {
    Cursor cursor(held_);
    std::string arguments = read_arguments(cursor, Notation::kJson, {}, tool_->parameters);
    if (cursor.is_reading()) {
      emit({.name = tool_->name, .arguments = std::move(arguments)});
      held_.erase(0, held_.size() - cursor.rest().size());
    }
    stage_ = cursor.state() == Cursor::State::kWaiting ? Stage::kCall : Stage::kText;
    return stage_ != Stage::kCall;
  }

  Stage stage_;
  const Tool* tool_ = nullptr;
};

}  // namespace

std::unique_ptr<ReplyParser> make_channel_parser(const ReplyFormat& format) {
  return std::make_unique<ChannelParser>(format);
}

}  // namespace egang
