// What happened when, in one job. Nothing is recorded inside a wave.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "engine/gang/bell.hpp"
#include "engine/gang/lender.hpp"

namespace egang {

struct SeatTrace {
  uint32_t slot;
  std::optional<uint32_t> cpu;  // none where the kernel places the worker
  Tenure tenure;
  std::optional<Clock::time_point> acked;
};

struct LoanTrace {
  std::string lend;
  Clock::time_point asked;
  Clock::time_point ended;
  std::vector<SeatTrace> seats;
};

struct StepTrace {
  Clock::time_point started;
  SlotMask latched;
};

struct Trace {
  std::vector<LoanTrace> loans;
  std::vector<StepTrace> steps;
};

}  // namespace egang
