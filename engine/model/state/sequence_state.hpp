#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "engine/model/model.hpp"
#include "engine/model/state/checkpoints.hpp"
#include "engine/model/state/paged_kv.hpp"
#include "engine/model/state/recurrent_state.hpp"
#include "engine/model/state/window_ring.hpp"

namespace egang {

// What one sequence remembers: a StatePart of each kind, and checkpoints of the parts that cannot
// be rewound. A sequence is cut back or replaced by going on from an earlier position.
//
// Before a step writes a position, map() gives it an address and claim() reserves its memory. Only
// the noexcept functions may be called on the step's path.
class SequenceState {
 public:
  // The model and the budget must outlive it. With no budget, all positions are mapped at once and
  // need no claim.
  SequenceState(const Model& model, uint32_t capacity, MemoryBudget* budget = nullptr);

  const StateLayout& layout() const { return *layout_; }
  uint32_t capacity() const { return capacity_; }

  // Returns false if the budget has no room. Throws Error if the kernel refuses a mapping. The
  // positions before `certain` are sure to be written soon.
  bool map(uint32_t from, uint32_t end, uint32_t certain = 0) {
    return kv_.map(from, std::min(end, capacity_), certain);
  }
  bool claim(uint32_t from, uint32_t end) noexcept;
  // The same for so many draft tokens after `length` positions.
  bool claim_draft(uint32_t length, uint32_t count) noexcept;
  size_t missing_bytes(uint32_t from, uint32_t end) const noexcept;
  // The memory that it shares with no other state: all but its pages and its checkpoints.
  size_t own_bytes() const { return ring_.bytes() + recurrent_.bytes(); }

  // Whether what it holds is valid for a sequence of this length. See StateLayout::long_rope_after.
  bool suits(size_t length) const noexcept {
    return long_rope_ == layout_->needs_long_rope(length);
  }
  // Call it before running a sequence, and when its length changes. If it returns false, the
  // sequence has to start from position 0.
  bool select_rope(size_t length) noexcept;

  // The last position, up to `wanted`, from which it can go on. It has been given all before that.
  uint32_t resumable(uint32_t wanted) const noexcept;
  // Takes over so many positions, a resumable number, of another state of the same model. The two
  // share their pages and checkpoints. Returns false if the budget has no room for the rest.
  bool fork_from(SequenceState& other, uint32_t length);
  // Frees what lies past so many positions.
  void truncate(uint32_t length);

  // Prepares to go on from `start`, and to fill checkpoints at these lengths on the way, as far as
  // the budget has room. Does nothing if the model needs none.
  void keep_checkpoints(uint32_t start, std::span<const uint32_t> lengths);
  size_t checkpoint_bytes(uint32_t length) const;
  Checkpoints& checkpoints() { return checkpoints_; }
  const Checkpoints& checkpoints() const { return checkpoints_; }
  const PagedKv& kv() const { return kv_; }

  // The last step was left unfinished, so what it may have changed is lost.
  void abandon_step() noexcept;
  // The first so many of the draft tokens that it was given last were right. Call it once at most.
  void accept_draft(uint32_t count) noexcept;

  // The rest is for the forward pass.

  bool uses_long_rope() const noexcept { return long_rope_; }
  bool has_room_for(uint32_t position) const noexcept {
    return position < capacity_ && kv_.is_writable(position) &&
           (long_rope_ || !layout_->needs_long_rope(position + 1));
  }
  // A step starts at this resumable position. Returns the checkpoint to restore first, if any.
  const Checkpoint* open_step(uint32_t position) noexcept;
  // Then: how many accepted draft tokens the recurrences have yet to replay.
  uint32_t take_lag() noexcept { return recurrent_.take_lag(); }
  // Whether a step may start with this draft token instead.
  bool may_draft(uint32_t position, uint32_t draft_index) const noexcept;
  // The step has a row for this position, with Row::draft_index. Returns the checkpoint that the
  // step must fill after that row, if any.
  const Checkpoint* note_row(uint32_t position, uint32_t draft_index) noexcept;
  // The parts are those of StateLayout::parts(). Only the rings' are saved this way.
  void restore(const Checkpoint& checkpoint, uint32_t part) const noexcept;
  void save(const Checkpoint& checkpoint, uint32_t part) const noexcept;

  // A page's keys: tiles of 16 positions, each [dimension][position].
  uint16_t* keys(uint32_t store, uint32_t head, uint32_t page) const {
    return plane(store, 2 * head, page);
  }
  // A page's values: [position][dimension].
  uint16_t* values(uint32_t store, uint32_t head, uint32_t page) const {
    return plane(store, 2 * head + 1, page);
  }
  float* recurrent() const { return recurrent_.floats(); }
  // What the recurrences noted of a draft token, counted from 0.
  float* journal(uint32_t entry) const { return recurrent_.journal(entry); }

 private:
  std::array<StatePart*, 3> parts() noexcept { return {&kv_, &ring_, &recurrent_}; }
  std::array<const StatePart*, 3> parts() const noexcept { return {&kv_, &ring_, &recurrent_}; }
  uint16_t* plane(uint32_t store, uint32_t index, uint32_t page) const {
    return layout_->stores[store].slides ? ring_.plane(store, index, page)
                                         : kv_.plane(store, index, page);
  }
  uint32_t resumable_without_checkpoint(uint32_t wanted) const noexcept;

  const StateLayout* layout_;
  MemoryBudget* budget_;
  uint32_t capacity_;
  uint32_t ring_parts_;
  PagedKv kv_;
  WindowRing ring_;
  RecurrentState recurrent_;
  Checkpoints checkpoints_;

  bool long_rope_ = false;
  uint32_t opened_at_ = 0;
  bool opened_from_checkpoint_ = false;
  uint32_t drafted_ = 0;  // positions after the certain ones
};

}  // namespace egang
