#include "engine/chat/reply/phases.hpp"

#include <fmt/core.h>

namespace egang {
namespace {

// No opening of a call is longer.
constexpr size_t kOpeningBytes = 48;

StopStrings finder_of(const ReplyFormat& format, std::vector<std::string> texts) {
  for (std::string& text : texts) {
    text = format.markers.flagged(text);
  }
  return StopStrings(texts);
}

}  // namespace

ReplyPhases::ReplyPhases(const ReplyFormat& format)
    : format_(format),
      opening_(format.markers.flagged(format.thoughts != nullptr ? format.thoughts->opening : "")),
      thought_end_(finder_of(
          format, {std::string(format.thoughts != nullptr ? format.thoughts->closing : "")})),
      header_end_(finder_of(format, {"final<|message|>", "final <|constrain|>json<|message|>"})),
      calls_start_(format.calls != nullptr ? format.markers.flagged_openings(*format.calls)
                                           : std::vector<std::string>()) {
  if (format.thoughts != nullptr && format.start != ReplyFormat::Start::kInAnswer) {
    phase_ = format.start == ReplyFormat::Start::kInThought ? Phase::kThought : Phase::kStart;
  }
}

bool ReplyPhases::push(std::string_view bytes) noexcept {
  bool is_text = false;
  for (const char byte : bytes) {
    is_text = push(byte);
  }
  return is_text;
}

bool ReplyPhases::push(char byte) noexcept {
  const bool is_inline = !format_.splits_thoughts && !format_.has_channels();
  switch (phase_) {
    case Phase::kStart:
      return push_at_start(byte) || is_inline;
    case Phase::kThought:
      if (thought_end_.feed({&byte, 1})) {
        phase_ = format_.has_channels() ? Phase::kHeader : Phase::kGap;
      }
      return is_inline;
    case Phase::kHeader:
      phase_ = header_end_.feed({&byte, 1}) ? Phase::kText : phase_;
      return false;
    case Phase::kGap:
      if (is_soft(byte)) {
        return is_inline;
      }
      phase_ = Phase::kText;
      [[fallthrough]];
    case Phase::kText:
      if ((!format_.calls_only_first() || ++text_bytes_ <= kOpeningBytes) &&
          calls_start_.feed({&byte, 1})) {
        phase_ = Phase::kCalls;
      }
      return phase_ == Phase::kText;
    default:
      return false;
  }
}

bool ReplyPhases::push_at_start(char byte) noexcept {
  const std::string_view opening = opening_;
  if (byte == opening[matched_]) {
    phase_ = ++matched_ == opening.size() ? Phase::kThought : phase_;
    return false;
  }
  if (format_.has_channels() &&
      opening.substr(0, matched_).find(channels::kChannel) != opening.npos) {
    phase_ = Phase::kHeader;
    return push(byte);
  }
  // A call's opening may begin as a thought's does.
  calls_start_.feed(opening.substr(0, matched_));
  if (matched_ == 0 && is_soft(byte)) {
    calls_start_.feed({&byte, 1});
    return true;
  }
  phase_ = Phase::kText;
  return push(byte);
}

std::string forced_thought_end(const ReplyFormat& format, uint32_t budget) {
  const std::string_view ending = format.thoughts->ending;
  if (format.has_channels() && format.calls == nullptr) {
    return fmt::format("{}{}assistant{}final{}", ending, channels::kStart, channels::kChannel,
                       channels::kMessage);
  }
  // An empty thought still has the line break that follows its opening.
  const bool needs_line =
      budget == 0 && format.start == ReplyFormat::Start::kFresh && ending.ends_with('\n');
  return fmt::format("{}{}", needs_line ? "\n" : "", ending);
}

}  // namespace egang
