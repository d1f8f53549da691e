#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

#include "shared/protocol.hpp"

namespace egang {

// Counts a generation's tokens and its distinct latches, without allocating.
class Tally {
 public:
  static constexpr uint32_t kMaxMasks = 512;

  void add(SlotMask mask) {
    ++tokens_;
    width_ = std::max<uint32_t>(width_, std::popcount(mask));
    size_t place = mask * 0x9e3779b1U >> 22;
    while (seen_[place] != 0 && seen_[place] != mask) {
      place = (place + 1) % seen_.size();
    }
    if (seen_[place] == 0 && masks_ < kMaxMasks) {
      seen_[place] = mask;
      ++masks_;
    }
  }

  uint32_t tokens() const { return tokens_; }
  uint32_t masks() const { return masks_; }  // stops at kMaxMasks
  uint32_t width() const { return width_; }

 private:
  std::array<SlotMask, 1024> seen_{};
  uint32_t tokens_ = 0;
  uint32_t masks_ = 0;
  uint32_t width_ = 0;
};

}  // namespace egang
