#include "engine/model/state/recurrent_state.hpp"

#include <algorithm>

namespace egang {

RecurrentState::RecurrentState(const StateLayout& layout, MemoryBudget* budget)
    : layout_(&layout), reservation_(budget, MemoryUse::kStates) {
  if (layout.recurrent_floats > 0) {
    floats_ = Mapping::filled_at_once(layout.recurrent_bytes());
    journal_ =
        Mapping(kMaxDraftTokens * layout.journal_floats * sizeof(float), Mapping::Size::kSmall);
  }
}

uint32_t RecurrentState::resumable(uint32_t wanted) const noexcept {
  if (layout_->recurrent_floats == 0) {
    return wanted;
  }
  return length_ <= wanted ? length_ : 0;
}

size_t RecurrentState::missing_bytes(uint32_t /*from*/, uint32_t /*end*/) const noexcept {
  return reservation_.missing_for(bytes_with(0));
}

bool RecurrentState::claim(uint32_t /*from*/, uint32_t /*end*/) noexcept {
  return claim_journal(0);
}

bool RecurrentState::claim_journal(uint32_t entries) noexcept {
  return reservation_.try_grow_to(bytes_with(entries));
}

void RecurrentState::open_step(uint32_t /*position*/, bool is_restored) noexcept {
  lag_ = is_restored ? 0 : lag_;
}

void RecurrentState::note_row(uint32_t position, bool is_draft) noexcept {
  length_ = is_draft ? length_ : position + 1;
}

void RecurrentState::accept_draft(uint32_t count) noexcept {
  length_ += count;
  lag_ += layout_->recurrent_floats > 0 ? count : 0;
}

void RecurrentState::copy_from(const RecurrentState& other) {
  length_ = other.length_;
  lag_ = other.lag_;
  reservation_.resize(std::max<uint64_t>(reservation_.bytes(), bytes_with(lag_)));
  std::copy_n(other.floats(), layout_->recurrent_floats, floats());
  std::copy_n(other.journal(0), lag_ * layout_->journal_floats, journal(0));
}

void RecurrentState::restore(uint32_t part, const float* checkpoint) const noexcept {
  const size_t first = part * StateLayout::kFloatsPerPart;
  std::copy_n(checkpoint + first,
              std::min(StateLayout::kFloatsPerPart, layout_->recurrent_floats - first),
              floats() + first);
}

}  // namespace egang
