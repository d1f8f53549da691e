#pragma once

#include <algorithm>

#include "engine/model/waves/workspace.hpp"

namespace egang {

// One chunk's part of a recurrence.
struct RecurrenceChunk {
  RecurrentSlice slice;  // which the chunk has to itself
  uint32_t begin;
  uint32_t end;  // of the rows, in Workspace::order
  uint32_t slot;
};

// Calls advance(row, floats, notes) for each row, so each sequence's positions come one by one. It
// clears the slice for position 0, and fills checkpoints.
//
// Draft tokens run on one copy in the slot's scratch, and `notes`, otherwise null, takes their
// input. Those that prove right reach the state at the start of its next batch, by replay(floats,
// notes).
template <typename Advance, typename Replay>
void recur(const Workspace& work, RecurrenceChunk part, const Advance& advance,
           const Replay& replay) {
  const RecurrentSlice slice = part.slice;
  for (uint32_t index = part.begin; index < part.end; ++index) {
    const uint32_t place = work.order[index];
    const Row& row = work.rows[place];
    float* floats = row.state->recurrent() + slice.offset;
    if (row.draft_index > 0) {
      if (row.draft_index == 1 || work.replays[place] > 0) {
        std::copy_n(floats, slice.size, work.scratch[part.slot]);
      }
      floats = work.scratch[part.slot];
    } else if (row.position == 0) {
      std::fill_n(floats, slice.size, 0.0F);
    }
    for (uint32_t entry = 0; entry < work.replays[place]; ++entry) {
      replay(floats, row.state->journal(entry) + slice.notes);
    }
    advance(place, floats,
            row.draft_index > 0 ? row.state->journal(row.draft_index - 1) + slice.notes : nullptr);
    if (const Checkpoint* checkpoint = work.saves[place]) {
      std::copy_n(floats, slice.size, checkpoint->recurrent() + slice.offset);
    }
  }
}

}  // namespace egang
