// What a model remembers of each sequence.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/kernels/kernels.hpp"
#include "engine/model/limits.hpp"
#include "engine/model/rounding.hpp"

namespace egang {

// The keys and values that one layer writes. Later layers may read them too.
struct KvStore {
  uint32_t heads = 0;
  uint32_t head_size = 0;
  bool slides = false;  // if so, only the window's positions are read, and it is a ring
};

// A slice of the recurrent state, and where its notes begin in an entry of the journal.
struct RecurrentSlice {
  size_t offset = 0;
  size_t size = 0;
  size_t notes = 0;
};

struct StateLayout {
  static constexpr size_t kFloatsPerPart = size_t{1} << 16;

  std::vector<KvStore> stores;
  uint32_t window = 0;  // of the stores that slide, with the current position
  size_t recurrent_floats = 0;
  size_t journal_floats = 0;  // what the recurrences note of one draft token, to replay it
  // If not 0, a longer sequence turns all its positions by other angles (LongRoPE).
  uint32_t long_rope_after = 0;

  bool needs_long_rope(size_t length) const {
    return long_rope_after > 0 && length > long_rope_after;
  }
  // Whether some of the state cannot be cut back to an earlier position.
  bool needs_checkpoints() const { return window > 0 || recurrent_floats > 0; }

  // A batch writes all its positions before it reads any window.
  uint32_t ring_positions() const { return round_up(window - 1 + kMaxBatch, kPositionsPerPage); }

  // A checkpoint is copied in parts: first the rings' planes, then slices of the recurrent state.
  uint32_t ring_parts() const {
    uint32_t planes = 0;
    for (const KvStore& store : stores) {
      planes += store.slides ? 2 * store.heads : 0;
    }
    return planes;
  }
  uint32_t parts() const { return ring_parts() + divide_up(recurrent_floats, kFloatsPerPart); }

  // The memory that so many positions commit in the stores that slide, or in the others.
  size_t store_bytes(bool slides, uint32_t positions) const {
    constexpr size_t kKernelPageBytes = 4096;
    const size_t held =
        round_up(slides ? std::min(positions, ring_positions()) : positions, kLanes);
    size_t bytes = 0;
    for (const KvStore& store : stores) {
      const size_t plane = round_up(held * store.head_size * sizeof(uint16_t), kKernelPageBytes);
      bytes += store.slides == slides ? plane * 2 * store.heads : 0;
    }
    return bytes;
  }
  size_t recurrent_bytes() const { return recurrent_floats * sizeof(float); }
  // All that a sequence of this length needs. It can do without checkpoints and draft tokens.
  size_t bytes_for(uint32_t positions) const {
    return store_bytes(false, positions) + store_bytes(true, positions) + recurrent_bytes();
  }
};

}  // namespace egang
