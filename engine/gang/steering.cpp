#include "engine/gang/steering.hpp"

#include <bit>
#include <utility>

namespace egang {

WidthSets width_sets_of(const Seating& seating) {
  WidthSets widths;
  const SlotMask lent = seating.lent();
  SlotMask members = 0;
  for (uint32_t slot = 0; slot < kMaxWorkers; ++slot) {
    if ((seating.preferred & slot_bit(slot)) == 0) {
      continue;
    }
    const bool is_helper = lent != 0 && (lent & slot_bit(slot)) == 0;
    if (!is_helper || widths.size == 0) {
      ++widths.size;
    }
    members |= slot_bit(slot);
    widths.sets[widths.size - 1] = members;
  }
  return widths;
}

Steering::Steering() {
  for (uint32_t size = 1; size <= kMaxWorkers; ++size) {
    controllers_[size].fill(WidthController(size));
  }
}

void Steering::begin_loan(const Seating& seating) {
  widths_on_offer_ = width_sets_of(seating);
  lent_ = seating.lent();
  called_ = 0;
  timing_ = nullptr;
}

SlotMask Steering::first_request(Pace pace) const {
  return widths_on_offer_
      .sets[controllers_[widths_on_offer_.size][index_of(pace.phase)].choice() - 1];
}

SlotMask Steering::begin_step(Pace pace, Clock::time_point now) {
  if (pace.is_aside) {
    timing_ = nullptr;
    requested_ = first_request(pace);
    return requested_;
  }
  timing_ = &controllers_[widths_on_offer_.size][index_of(pace.phase)];
  started_ = now;
  requested_ = widths_on_offer_.sets[timing_->begin_step(pace.work) - 1];
  widths_[index_of(pace.phase)].store(std::popcount(first_request(pace)));
  return requested_;
}

// A step tells nothing of its width while workers are still on their way. One on a shared core
// that stays away for longer is part of what that width gives.
void Steering::note_latch(SlotMask latched) {
  if ((requested_ & ~latched & (lent_ | ~called_)) != 0) {
    timing_ = nullptr;
  }
  called_ |= requested_;
}

void Steering::end_step(Clock::time_point now) {
  if (WidthController* controller = std::exchange(timing_, nullptr)) {
    controller->end_step(std::chrono::duration<double>(now - started_).count());
  }
}

}  // namespace egang
