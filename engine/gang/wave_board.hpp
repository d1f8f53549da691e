// Hands out the open wave's chunks, each exactly once, and counts them as they finish.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>

#include "engine/gang/wave.hpp"
#include "shared/contract/region.h"

namespace egang {

// An open wave, in one word. Its tag grows from wave to wave.
class Opening {
 public:
  static constexpr uint32_t kMaxStep = (1U << 26) - 1;

  Opening() = default;
  explicit Opening(uint64_t bits) : bits_(bits) {}
  Opening(uint32_t step, uint32_t lanes, uint32_t wave, uint32_t chunks)
      : bits_(uint64_t{step} << 38 | uint64_t{lanes} << 32 | uint64_t{wave} << 16 | chunks) {}

  uint32_t step() const { return bits_ >> 38; }  // from 1
  uint32_t lanes() const { return bits_ >> 32 & 0x3f; }
  uint32_t wave() const { return bits_ >> 16 & 0xffff; }
  uint32_t chunks() const { return bits_ & 0xffff; }
  uint64_t tag() const { return bits_ >> 16; }
  uint64_t bits() const { return bits_; }

  bool operator==(const Opening&) const = default;

 private:
  uint64_t bits_ = 0;
};

// A wave is cut into one lane for each latched worker. A lane's cursor holds a wave's tag and how
// many of its chunks are taken, so opening a wave resets nothing and a late claim takes nothing.
class WaveBoard {
 public:
  // Pairs with the store in open(), and so follows every chunk of the earlier waves.
  Opening current() const { return Opening(open_.load()); }

  // Only the worker that finished the previous wave calls this.
  void open(Opening opening) {
    finished_.store(0, std::memory_order_relaxed);
    open_.store(opening.bits());
  }

  // A claim keeps the wave open until the chunk is reported to finish().
  std::optional<uint32_t> claim(Opening opening, uint32_t lane) {
    const uint32_t begin = lane * opening.chunks() / opening.lanes();
    const uint32_t end = (lane + 1) * opening.chunks() / opening.lanes();
    std::atomic<uint64_t>& cursor = cursors_[lane].word;
    uint64_t seen = cursor.load(std::memory_order_relaxed);
    while (seen >> 16 <= opening.tag()) {
      const uint32_t taken = seen >> 16 == opening.tag() ? seen & 0xffff : 0;
      if (begin + taken == end) {
        break;
      }
      if (cursor.compare_exchange_weak(seen, opening.tag() << 16 | (taken + 1),
                                       std::memory_order_relaxed)) {
        return begin + taken;
      }
    }
    return std::nullopt;
  }

  // I2: the barrier counts chunks, so it waits for no absent worker. Returns true to the one caller
  // that completes the wave, which by the acquire has seen what all the others wrote.
  bool finish(Opening opening, uint32_t chunks) {
    return finished_.fetch_add(chunks, std::memory_order_acq_rel) + chunks == opening.chunks();
  }

 private:
  struct alignas(EGANG_CACHE_LINE) Cursor {
    std::atomic<uint64_t> word{0};
  };

  alignas(EGANG_CACHE_LINE) std::atomic<uint64_t> open_{0};
  alignas(EGANG_CACHE_LINE) std::atomic<uint32_t> finished_{0};
  std::array<Cursor, kMaxWorkers> cursors_;
};

}  // namespace egang
