#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "engine/chat/reply/format.hpp"
#include "engine/text/stop_strings.hpp"

namespace egang {

// Follows a reply token by token, more roughly than its parser, but with no allocation. The token's
// path and the reader each have one, so they agree on where a stop string counts.
class ReplyPhases {
 public:
  // The format must outlive it.
  explicit ReplyPhases(const ReplyFormat& format);

  // Returns whether stop strings apply to this token. They do not to calls, or to thoughts that
  // are set apart.
  bool push(std::string_view bytes) noexcept;
  bool is_thinking() const noexcept { return phase_ == Phase::kThought; }

 private:
  enum class Phase : uint8_t { kStart, kThought, kHeader, kGap, kText, kCalls };

  bool push(char byte) noexcept;
  bool push_at_start(char byte) noexcept;

  const ReplyFormat& format_;
  std::string opening_;  // of a thought
  StopStrings thought_end_;
  StopStrings header_end_;
  StopStrings calls_start_;
  Phase phase_ = Phase::kText;
  size_t matched_ = 0;  // of that opening
  size_t text_bytes_ = 0;
};

// What ends a thought that has used up its budget, as the model itself would end it.
std::string forced_thought_end(const ReplyFormat& format, uint32_t budget);

}  // namespace egang
