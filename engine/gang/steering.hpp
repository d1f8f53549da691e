// Turns the width controllers' choices into sets of workers, and times the steps for them.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "engine/gang/bell.hpp"
#include "engine/gang/lender.hpp"
#include "engine/gang/width_controller.hpp"

namespace egang {

// The sets that a gang may request, each holding the one before it.
struct WidthSets {
  std::array<SlotMask, kMaxWorkers> sets{};
  uint32_t size = 0;
};

// Seats join in the order of their slots, which is best first. A helper joins with the lent core
// before it: it costs tenants nothing, and what it adds comes and goes with their load.
WidthSets width_sets_of(const Seating& seating);

// Only width() may be called beside another function. The others follow each other as steps do.
class Steering {
 public:
  Steering();

  void begin_loan(const Seating& seating);
  // The set to wake for the loan's first step.
  SlotMask first_request(Pace pace) const;

  SlotMask begin_step(Pace pace, Clock::time_point now);
  void note_latch(SlotMask latched);
  void end_step(Clock::time_point now);
  void drop_step() { timing_ = nullptr; }

  // How many workers it last chose for the phase, or 0 before it has.
  uint32_t width(Phase phase) const { return widths_[index_of(phase)].load(); }

 private:
  static size_t index_of(Phase phase) { return static_cast<size_t>(phase); }

  // Each number of sets has its own, since callers with different quotas may take turns.
  std::array<std::array<WidthController, kPhases>, kMaxWorkers + 1> controllers_;
  std::array<std::atomic<uint32_t>, kPhases> widths_{};

  WidthSets widths_on_offer_;
  SlotMask lent_ = 0;
  SlotMask called_ = 0;  // has been requested on this loan
  SlotMask requested_ = 0;
  WidthController* timing_ = nullptr;
  Clock::time_point started_;
};

}  // namespace egang
