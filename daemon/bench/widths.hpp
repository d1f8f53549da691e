// What the wave simulator needs to know of this machine.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "daemon/bench/wave_simulator.hpp"
#include "engine/gang/gang.hpp"
#include "engine/model/model.hpp"

namespace egang {

struct TimedStep {
  std::vector<TimedWave> waves;                     // as cut for the real gang
  std::map<uint32_t, std::vector<TimedWave>> wide;  // and for 4, 8, 16 and 32 workers
  // Seconds on the real gang at widths 1, 2 and so on, in turn with the chunks' timing.
  std::vector<double> measured;
  double barrier = 0;  // at the gang's full width
};

// Runs a decode step at this position again and again, and takes medians. Throws Error if the
// model's context is too short.
TimedStep time_step(const Model& model, Gang& gang, uint32_t position, uint32_t repeats);

}  // namespace egang
