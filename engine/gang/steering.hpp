// Turns the width controllers' choices into sets of workers, and times the tokens for them.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "engine/gang/bell.hpp"
#include "engine/gang/lender.hpp"
#include "engine/gang/width_controller.hpp"

namespace egang {

// The sets that a gang may request, each holding the one before it.
struct Ladder {
  std::array<SlotMask, kMaxWorkers> rungs{};
  uint32_t size = 0;
};

// Seats join in the order of their slots, which is best first. A helper joins with the lent core
// before it: it costs tenants nothing, and what it adds comes and goes with their load.
Ladder ladder_of(const Seating& seating);

// Only width() may be called beside another function. The others follow each other as tokens do.
class Steering {
 public:
  Steering();

  void begin_loan(const Seating& seating);
  // The set to wake for the loan's first token.
  SlotMask first_request(Pace pace) const;

  SlotMask begin_token(Pace pace, Clock::time_point now);
  void note_latch(SlotMask latched);
  void end_token(Clock::time_point now);
  void drop_token() { timing_ = nullptr; }

  // How many workers it last chose for the phase, or 0 before it has.
  uint32_t width(Phase phase) const { return widths_[index_of(phase)].load(); }

 private:
  static size_t index_of(Phase phase) { return static_cast<size_t>(phase); }

  // Each size of ladder has its own, since callers with different quotas may take turns.
  std::array<std::array<WidthController, kPhases>, kMaxWorkers + 1> controllers_;
  std::array<std::atomic<uint32_t>, kPhases> widths_{};

  Ladder ladder_;
  SlotMask lent_ = 0;
  SlotMask called_ = 0;  // has been requested on this loan
  SlotMask requested_ = 0;
  WidthController* timing_ = nullptr;
  Clock::time_point started_;
};

}  // namespace egang
