#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

namespace egang {

// Tokens that have been through one model, as it happens.
struct TokenCounts {
  void add_prefilled(uint64_t tokens) noexcept {
    prefilled += tokens;
    prefill_left -= std::min(tokens, prefill_left.load());
  }

  std::atomic<uint64_t> prefilled{0};
  std::atomic<uint64_t> generated{0};
  std::atomic<uint64_t> drafted{0};
  std::atomic<uint64_t> accepted{0};
  // Of the prompts that are being read.
  std::atomic<uint64_t> prefill_total{0};
  std::atomic<uint64_t> prefill_left{0};
  // The same for the pictures that are being encoded, by their tokens.
  std::atomic<uint64_t> picture_total{0};
  std::atomic<uint64_t> picture_left{0};
};

}  // namespace egang
