#pragma once

#include <utility>

#include "engine/model/mapping.hpp"
#include "engine/model/state/layout.hpp"
#include "engine/model/state/state_part.hpp"
#include "shared/utilities/memory_budget.hpp"

namespace egang {

// The state of all recurrent layers. It cannot be rewound, so it resumes only at its own end.
//
// Draft tokens therefore run on a scratch copy, and their inputs are logged in a journal. The next
// step applies the accepted ones to the real state.
class RecurrentState final : public StatePart {
 public:
  RecurrentState(const StateLayout& layout, MemoryBudget* budget);

  uint32_t resumable(uint32_t wanted) const noexcept override;
  size_t missing_bytes(uint32_t from, uint32_t end) const noexcept override;
  bool claim(uint32_t from, uint32_t end) noexcept override;
  void open_step(uint32_t position, bool is_restored) noexcept override;
  void note_row(uint32_t position, bool is_draft) noexcept override;
  void accept_draft(uint32_t count) noexcept override;
  void abandon_step(uint32_t /*length*/) noexcept override { length_ = 0; }

  // Reserves the journal for a draft of so many tokens.
  bool claim_journal(uint32_t entries) noexcept;
  // How many accepted draft tokens are still only in the journal.
  uint32_t lag() const noexcept { return lag_; }
  uint32_t take_lag() noexcept { return std::exchange(lag_, 0); }

  // This one has claimed its memory.
  void copy_from(const RecurrentState& other);
  size_t bytes() const { return reservation_.bytes(); }

  // A checkpoint begins with the floats. Each recurrence saves its own as it passes the position.
  void restore(uint32_t part, const float* checkpoint) const noexcept;

  float* floats() const { return reinterpret_cast<float*>(floats_.data()); }
  float* journal(uint32_t entry) const {
    return reinterpret_cast<float*>(journal_.data()) + entry * layout_->journal_floats;
  }

 private:
  size_t bytes_with(uint32_t entries) const noexcept {
    return layout_->recurrent_bytes() + entries * layout_->journal_floats * sizeof(float);
  }

  const StateLayout* layout_;
  Mapping floats_;
  Mapping journal_;
  Reservation reservation_;
  uint32_t length_ = 0;  // with the lag
  uint32_t lag_ = 0;
};

}  // namespace egang
