#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "engine/model/mapping.hpp"
#include "engine/model/model.hpp"
#include "engine/model/state/layout.hpp"

namespace egang {

// The rings and the recurrent state as they were after so many positions.
struct Checkpoint {
  enum class Status : uint8_t { kWanted, kFilled, kStale };

  uint32_t length = 0;
  Status status = Status::kWanted;
  // The recurrent state comes first. Once filled it never changes, so states share it.
  std::shared_ptr<const Mapping> memory;

  float* recurrent() const { return reinterpret_cast<float*>(memory->data()); }
  // What follows this position is about to change.
  void drop_past(uint32_t position) {
    status = status == Status::kFilled && length > position ? Status::kStale : status;
  }
};

// What one sequence remembers: keys and values as 16-bit floats, and recurrent state. Memory is
// committed as positions fill.
//
// A sequence is cut back or replaced by going on from an earlier position. Full keys and values
// allow any. A ring allows those whose window it still holds, and a recurrence only its own end, so
// for these the state keeps checkpoints. Its noexcept functions are on the step's path.
class SequenceState {
 public:
  static constexpr size_t kMaxCheckpoints = 8;

  // The model must outlive it.
  SequenceState(const Model& model, uint32_t capacity);

  uint32_t capacity() const { return capacity_; }
  // The memory that so many positions commit, with the checkpoints.
  size_t bytes_for(uint32_t positions) const;
  size_t checkpoint_bytes() const;

  // Whether what it holds is valid for a sequence of this length. See StateLayout::long_rope_after.
  bool suits(size_t length) const noexcept { return long_rope_ == needs_long_rope(length); }
  // Call it before running a sequence, and when its length changes. If it returns false, the
  // sequence has to start from position 0.
  bool select_rope(size_t length) noexcept;

  // The last position, up to `wanted`, from which it can go on. It has been given all before that.
  uint32_t resumable(uint32_t wanted) const noexcept;
  // Takes over so many positions, a resumable number, of another state of the same model.
  void copy_from(const SequenceState& other, uint32_t positions);

  // Prepares to go on from `start`, and to fill checkpoints at these lengths on the way. Of the
  // older ones it keeps the first and the latest. Does nothing if the model needs none.
  void keep_checkpoints(uint32_t start, std::span<const uint32_t> lengths);
  // It also keeps the checkpoint at this length, while there is room for three.
  void protect_checkpoint(uint32_t length) { protected_ = length; }
  // Frees those that are of no use for a sequence of this length, and then all but `most`.
  void trim_checkpoints(uint32_t length, size_t most = kMaxCheckpoints);
  // The last batch was left unfinished, so only earlier checkpoints hold.
  void abandon_batch() noexcept;

  // The first so many of the draft tokens that it was given last were right. Call it once at most.
  void accept_draft(uint32_t count) noexcept;

  // The rest is for the forward pass.

  bool uses_long_rope() const noexcept { return long_rope_; }
  bool has_room_for(uint32_t position) const noexcept {
    return position < capacity_ && (long_rope_ || !needs_long_rope(position + 1));
  }
  // A batch starts at this resumable position. Returns the checkpoint to restore first, if any.
  const Checkpoint* open_at(uint32_t position) noexcept;
  // Then: how many accepted draft tokens the recurrences have yet to replay.
  uint32_t take_lag() noexcept { return std::exchange(lag_, 0); }
  // Whether a batch may start with this draft token instead.
  bool may_draft(uint32_t position, uint32_t draft_index) const noexcept {
    return lag_ == 0 && draft_index <= drafted_ + 1 && position + 1 == length_ + draft_index;
  }
  // It has this position too, as Row::draft_index says. Returns the checkpoint to fill after it, if
  // any.
  const Checkpoint* pass(uint32_t position, uint32_t draft_index) noexcept;
  void restore(const Checkpoint& checkpoint, uint32_t part) const noexcept;
  void save(const Checkpoint& checkpoint, uint32_t part) const noexcept;

  // A page's keys: tiles of 16 positions, each [dimension][position].
  uint16_t* keys(uint32_t store, uint32_t head, uint32_t page) const {
    return planes_[stores_[store] + 2 * head].page(page);
  }
  // A page's values: [position][dimension].
  uint16_t* values(uint32_t store, uint32_t head, uint32_t page) const {
    return planes_[stores_[store] + 2 * head + 1].page(page);
  }
  float* recurrent() const { return reinterpret_cast<float*>(recurrent_.data()); }
  // What the recurrences noted of a draft token, counted from 0.
  float* journal(uint32_t entry) const {
    return reinterpret_cast<float*>(journal_.data()) + entry * layout_->journal_floats;
  }

 private:
  // One head's keys, or its values.
  struct Plane {
    uint16_t* data;
    uint32_t pages;
    uint32_t page_size;
    bool slides;

    uint16_t* page(uint32_t index) const { return data + size_t{index % pages} * page_size; }
  };
  struct Ring {
    uint32_t plane;
    size_t saved_at;  // in bytes, in a checkpoint
  };

  bool needs_long_rope(size_t length) const noexcept {
    return layout_->long_rope_after > 0 && length > layout_->long_rope_after;
  }
  bool holds_itself(uint32_t length) const noexcept;
  uint32_t window_start(uint32_t position) const noexcept;
  template <typename Copy>
  void pair_up(const Checkpoint& checkpoint, uint32_t part, Copy copy) const noexcept;

  const StateLayout* layout_;
  uint32_t capacity_;
  std::vector<uint32_t> stores_;  // each one's first plane
  std::vector<Plane> planes_;
  std::vector<Ring> rings_;
  size_t checkpoint_size_;
  Mapping pages_;
  Mapping recurrent_;
  Mapping journal_;

  bool long_rope_ = false;
  bool opened_itself_ = true;  // whether the last batch needed no checkpoint
  uint32_t opened_at_ = 0;
  uint32_t length_ = 0;   // of what the rings and the recurrent state hold
  uint32_t oldest_ = 0;   // the rings have lost all positions before it
  uint32_t drafted_ = 0;  // positions after length_
  uint32_t longest_draft_ = 0;
  uint32_t lag_ = 0;                     // the last so many of length_ are only in the journal
  std::vector<Checkpoint> checkpoints_;  // by length
  uint32_t protected_ = 0;
};

}  // namespace egang
