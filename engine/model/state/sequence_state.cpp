#include "engine/model/state/sequence_state.hpp"

#include <algorithm>
#include <utility>

namespace egang {

SequenceState::SequenceState(const Model& model, uint32_t capacity, MemoryBudget* budget)
    : layout_(&model.config().state),
      budget_(budget),
      capacity_(capacity),
      ring_parts_(layout_->ring_parts()),
      kv_(*layout_, budget),
      ring_(*layout_, capacity, budget),
      recurrent_(*layout_, budget) {
  if (budget == nullptr) {
    map(0, capacity);
  }
}

bool SequenceState::claim(uint32_t from, uint32_t end) noexcept {
  return std::ranges::all_of(parts(), [=](StatePart* part) { return part->claim(from, end); });
}

bool SequenceState::claim_draft(uint32_t length, uint32_t count) noexcept {
  return claim(length, length + count) && recurrent_.claim_journal(count);
}

size_t SequenceState::missing_bytes(uint32_t from, uint32_t end) const noexcept {
  size_t bytes = 0;
  for (const StatePart* part : parts()) {
    bytes += part->missing_bytes(from, end);
  }
  return bytes;
}

bool SequenceState::select_rope(size_t length) noexcept {
  if (suits(length)) {
    return true;
  }
  long_rope_ = !long_rope_;
  opened_at_ = 0;
  abandon_step();
  return false;
}

// The recurrence is asked first, since it has only one answer.
uint32_t SequenceState::resumable_without_checkpoint(uint32_t wanted) const noexcept {
  const uint32_t length = recurrent_.resumable(wanted);
  const uint32_t in_ring = ring_.resumable(length);
  return recurrent_.resumable(in_ring);
}

uint32_t SequenceState::resumable(uint32_t wanted) const noexcept {
  const Checkpoint* checkpoint = checkpoints_.last_up_to(wanted);
  return std::max(resumable_without_checkpoint(wanted),
                  checkpoint != nullptr ? checkpoint->length : 0);
}

bool SequenceState::fork_from(SequenceState& other, uint32_t length) {
  if (!ring_.claim(0, length) || !recurrent_.claim(0, length)) {
    return false;
  }
  if (other.resumable_without_checkpoint(length) == length) {
    ring_.copy_from(other.ring_, length);
    recurrent_.copy_from(other.recurrent_);
  }
  kv_.share(other.kv_, length);
  long_rope_ = other.long_rope_;
  checkpoints_ = other.checkpoints_;
  checkpoints_.trim(length);
  return true;
}

void SequenceState::truncate(uint32_t length) {
  kv_.truncate(length);
  checkpoints_.trim(length);
}

size_t SequenceState::checkpoint_bytes(uint32_t length) const {
  return layout_->recurrent_bytes() + ring_.checkpoint_bytes(length);
}

void SequenceState::keep_checkpoints(uint32_t start, std::span<const uint32_t> lengths) {
  checkpoints_.trim(start);
  for (const uint32_t length : lengths) {
    if (length > start && layout_->needs_checkpoints()) {
      checkpoints_.add(length, checkpoint_bytes(length), budget_);
    }
  }
  // The one at `start` may be about to be restored.
  checkpoints_.thin_out(Checkpoints::kMost, start);
}

void SequenceState::abandon_step() noexcept {
  checkpoints_.invalidate_past(opened_at_);
  for (StatePart* part : parts()) {
    part->abandon_step(opened_from_checkpoint_ ? 0 : opened_at_);
  }
  drafted_ = 0;
}

void SequenceState::accept_draft(uint32_t count) noexcept {
  count = std::min(count, std::exchange(drafted_, 0));
  for (StatePart* part : parts()) {
    part->accept_draft(count);
  }
}

const Checkpoint* SequenceState::open_step(uint32_t position) noexcept {
  opened_at_ = position;
  opened_from_checkpoint_ = resumable_without_checkpoint(position) != position;
  checkpoints_.invalidate_past(position);
  for (StatePart* part : parts()) {
    part->open_step(position, position == 0 || opened_from_checkpoint_);
  }
  return opened_from_checkpoint_ ? checkpoints_.last_up_to(position) : nullptr;
}

bool SequenceState::may_draft(uint32_t position, uint32_t draft_index) const noexcept {
  return recurrent_.lag() == 0 && draft_index <= drafted_ + 1 &&
         position + 1 == resumable_without_checkpoint(capacity_) + draft_index;
}

const Checkpoint* SequenceState::note_row(uint32_t position, uint32_t draft_index) noexcept {
  for (StatePart* part : parts()) {
    part->note_row(position, draft_index > 0);
  }
  drafted_ = draft_index;
  return draft_index > 0 ? nullptr : checkpoints_.take_wanted(position + 1);
}

void SequenceState::restore(const Checkpoint& checkpoint, uint32_t part) const noexcept {
  if (part < ring_parts_) {
    ring_.restore(checkpoint.length, part, checkpoint.bytes().data() + layout_->recurrent_bytes());
  } else {
    recurrent_.restore(part - ring_parts_, checkpoint.recurrent());
  }
}

void SequenceState::save(const Checkpoint& checkpoint, uint32_t part) const noexcept {
  ring_.save(checkpoint.length, part, checkpoint.bytes().data() + layout_->recurrent_bytes());
}

}  // namespace egang
