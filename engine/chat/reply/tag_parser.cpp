// For a reply that is a thought, text and calls, in this order and each of them optional.
#include <fmt/core.h>

#include <algorithm>

#include "engine/chat/reply/calls.hpp"
#include "engine/chat/reply/parser.hpp"

namespace egang {
namespace {

class TagParser final : public ReplyParser {
 public:
  explicit TagParser(const ReplyFormat& format) : ReplyParser(format) {
    if (format.calls != nullptr) {
      openings_ = format.markers.flagged_openings(*format.calls);
    }
    if (!format.calls_only_first()) {
      text_markers_ = openings_;
    }
    if (format.may_call_in_thought()) {
      thought_markers_ = openings_;
    }
    if (format.thoughts != nullptr) {
      thought_markers_.push_back(format.markers.flagged(format.thoughts->closing));
    }
    if (format.start == ReplyFormat::Start::kInThought) {
      begin_thought("");
    } else if (format.start == ReplyFormat::Start::kInAnswer) {
      stage_ = Stage::kText;
    }
  }

 private:
  enum class Stage : uint8_t { kStart, kThought, kAnswerStart, kText, kCalls };

  bool step() override {
    if (skips_space_) {
      held_.erase(held_.begin(), std::ranges::find_if_not(held_, is_soft));
      skips_space_ = held_.empty();
      return true;
    }
    switch (stage_) {
      case Stage::kStart:
        return read_start();
      case Stage::kThought:
        return read_thought();
      case Stage::kAnswerStart:
        return read_answer_start();
      case Stage::kText:
        return read_text();
      default:
        return read_calls();
    }
  }

  bool must_wait(const Cursor& cursor) const {
    return cursor.state() == Cursor::State::kWaiting && !ended_;
  }

  // Returns what the cursor has passed.
  std::string take_up_to(const Cursor& cursor) {
    std::string taken = held_.substr(0, held_.size() - cursor.rest().size());
    held_.erase(0, taken.size());
    return taken;
  }

  bool read_start() {
    stage_ = Stage::kAnswerStart;
    if (format_.thoughts == nullptr) {
      return true;
    }
    Cursor cursor(held_);
    cursor.skip_space();
    if (cursor.skip(format_.markers.flagged(format_.thoughts->opening))) {
      begin_thought(take_up_to(cursor));
    } else if (must_wait(cursor)) {
      stage_ = Stage::kStart;
    }
    return stage_ != Stage::kStart;
  }

  void begin_thought(std::string_view opening) {
    emit(Kind::kText, format_.splits_thoughts ? "" : opening);
    skips_space_ = format_.splits_thoughts;
    stage_ = Stage::kThought;
  }

  bool read_thought() {
    const bool splits = format_.splits_thoughts;
    const ThoughtSyntax& syntax = *format_.thoughts;
    const std::string* marker =
        emit_until(splits ? Kind::kThought : Kind::kText, thought_markers_, splits);
    if (marker != &thought_markers_.back()) {
      return marker != nullptr && read_calls_in_thought(*marker);
    }
    take_through(*marker);
    emit(Kind::kText, splits ? "" : syntax.closing);
    if (splits && !syntax.wrappers[0].empty() && !format_.is_constrained) {
      for (const std::string_view wrapper : syntax.wrappers) {
        text_markers_.push_back(format_.markers.flagged(wrapper));
      }
    }
    skips_space_ = splits;
    has_thought_ = true;
    stage_ = Stage::kAnswerStart;
    return true;
  }

  // Models sometimes call without closing their thought, or close it after the calls. These are
  // handed over if the reply ends with them. Else the model was only thinking about a call.
  bool read_calls_in_thought(const std::string& opening) {
    const CallSyntax& syntax = *format_.calls;
    Cursor cursor(held_);
    cursor.skip_space();
    cursor.expect(opening);
    cursor.expect_layout(syntax.before_name);
    std::vector<ToolCall> calls = {read_call(cursor, format_)};
    while (cursor.is_reading() && !could_end(cursor)) {
      if (!format_.choice.parallel || syntax.between.empty()) {
        cursor.fail();
      }
      cursor.expect_layout(syntax.between);
      calls.push_back(read_call(cursor, format_));
    }
    if (!ended_ && cursor.state() != Cursor::State::kMismatch) {
      return false;
    }
    // No grammar has kept these in order, since a thought may hold any text.
    const auto is_valid = [this](const ToolCall& call) { return is_allowed(call, format_); };
    if (!cursor.is_reading() || is_cut_ || !std::ranges::all_of(calls, is_valid)) {
      emit(Kind::kThought, take_through(opening));
      return true;
    }
    for (ToolCall& call : calls) {
      emit(std::move(call));
    }
    held_.clear();
    return true;
  }

  // Whether all that is left is what may follow the last call, or the start of that.
  bool could_end(const Cursor& after_call) const {
    const CallSyntax& syntax = *format_.calls;
    Cursor awaiting = after_call;
    awaiting.expect_layout(syntax.awaiting);
    Cursor closing = after_call;
    closing.expect_layout(fmt::format("{} {} ", syntax.closing, format_.thoughts->closing));
    return std::ranges::any_of(std::array{awaiting, closing}, [](const Cursor& end) {
      return end.state() != Cursor::State::kMismatch && end.rest().empty();
    });
  }

  bool read_answer_start() {
    for (const std::string& opening : openings_) {
      Cursor cursor(held_);
      if (has_thought_) {
        cursor.skip_space();
      }
      if (format_.calls_only_first() && cursor.skip(opening)) {
        begin_calls(take_up_to(cursor));
        return true;
      }
      if (must_wait(cursor)) {
        return false;
      }
    }
    stage_ = Stage::kText;
    return true;
  }

  bool read_text() {
    const std::string* marker = emit_until(Kind::kText, text_markers_, !text_markers_.empty());
    if (marker == nullptr) {
      return false;
    }
    take_through(*marker);
    if (std::ranges::count(openings_, *marker) > 0) {
      begin_calls(*marker);
    }
    return true;
  }

  void begin_calls(std::string opening) {
    opening_ = std::move(opening);
    stage_ = Stage::kCalls;
  }

  bool read_calls() {
    const CallSyntax& syntax = *format_.calls;
    const bool is_first = !opening_.empty();
    Cursor cursor(held_);
    if (!is_first && syntax.between.empty()) {
      cursor.fail();
    }
    cursor.expect_layout(is_first ? syntax.before_name : syntax.between);
    ToolCall call = read_call(cursor, format_);
    if (cursor.is_reading()) {
      emit(std::move(call));
      take_up_to(cursor);
      opening_.clear();
      return true;
    }
    Cursor end(held_);
    if (!is_first) {
      end.expect_layout(syntax.awaiting.empty() ? syntax.closing : syntax.awaiting);
    }
    if (cursor.state() == Cursor::State::kWaiting || end.state() == Cursor::State::kWaiting) {
      return false;
    }
    // Only a reply that no grammar has kept in order has more after this.
    if (end.is_reading()) {
      take_up_to(end);
    }
    emit(Kind::kText, std::exchange(opening_, ""));
    skips_space_ = !is_first;
    stage_ = Stage::kText;
    return true;
  }

  std::vector<std::string> openings_;
  std::vector<std::string> thought_markers_;  // the closing is the last
  std::vector<std::string> text_markers_;
  Stage stage_ = Stage::kStart;
  bool skips_space_ = false;
  bool has_thought_ = false;
  std::string opening_;  // until the first call is whole
};

}  // namespace

std::unique_ptr<ReplyParser> make_tag_parser(const ReplyFormat& format) {
  return std::make_unique<TagParser>(format);
}

}  // namespace egang
