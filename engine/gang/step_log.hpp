#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/gang/trace.hpp"
#include "shared/contract/protocol.hpp"

namespace egang {

// Counts a job's steps and its distinct latches. Only the constructor allocates.
class StepLog {
 public:
  static constexpr uint32_t kMaxMasks = 512;

  explicit StepLog(uint32_t traced_steps = 0) { trace_.reserve(traced_steps); }

  void add(SlotMask mask, SlotMask lent = 0) {
    if (trace_.size() < trace_.capacity()) {
      trace_.push_back({.started = Clock::now(), .latched = mask});
    }
    ++steps_;
    borrowed_ = std::max<uint32_t>(borrowed_, std::popcount(mask & lent));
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

  uint32_t steps() const { return steps_; }
  uint32_t masks() const { return masks_; }  // stops at kMaxMasks
  uint32_t width() const { return width_; }
  uint32_t borrowed() const { return borrowed_; }
  const std::vector<StepTrace>& trace() const { return trace_; }

 private:
  std::array<SlotMask, 1024> seen_{};
  uint32_t steps_ = 0;
  uint32_t masks_ = 0;
  uint32_t width_ = 0;
  uint32_t borrowed_ = 0;
  std::vector<StepTrace> trace_;
};

}  // namespace egang
