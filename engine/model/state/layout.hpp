// What a model remembers of each sequence.
#pragma once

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

  // Whether some of it cannot be cut back to an earlier position.
  bool needs_checkpoints() const { return window > 0 || recurrent_floats > 0; }

  // A batch writes all its positions before it reads any window.
  uint32_t ring_positions() const { return round_up(window - 1 + kMaxBatch, kPositionsPerPage); }
  // The most pages that a window touches.
  uint32_t window_pages() const { return divide_up(window - 1, kPositionsPerPage) + 1; }

  // A checkpoint is copied in parts: first the rings' planes, then slices of the recurrent state.
  uint32_t ring_parts() const {
    uint32_t planes = 0;
    for (const KvStore& store : stores) {
      planes += store.slides ? 2 * store.heads : 0;
    }
    return planes;
  }
  uint32_t parts() const { return ring_parts() + divide_up(recurrent_floats, kFloatsPerPart); }
};

}  // namespace egang
