#pragma once

#include <array>
#include <span>
#include <vector>

#include "engine/gang/wave.hpp"
#include "engine/sampling/grammar/matcher.hpp"

namespace egang {

// Lets a step's last wave, which computes the logits, also find the tokens that each grammar
// allows next. Each of those is one more chunk, and the other workers steal what it leaves.
class SideWork {
 public:
  // The matchers must outlive it.
  explicit SideWork(std::vector<Matcher*> matchers);

  // The result lasts until the next call.
  std::span<const Wave> added_to(std::span<const Wave> waves) noexcept;

 private:
  static void run(const void* context, Chunk chunk) noexcept;

  std::vector<Matcher*> matchers_;
  std::vector<Wave> waves_;
  Wave last_{};
  // For each slot, whether it has yet to run a chunk of the wave's own.
  mutable std::array<bool, kMaxWorkers> is_fresh_{};
};

}  // namespace egang
