// Predicts how long a step takes on more workers than this machine has, from its chunks' times.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace egang {

// In seconds, as one worker alone took them.
struct TimedWave {
  std::vector<double> chunks;
  double preparation = 0;  // that each worker's first chunk takes besides
  uint64_t bytes = 0;      // that it reads from memory
};

struct SimulatedMachine {
  double barrier = 0;    // seconds for each wave, with more than one worker
  double bandwidth = 0;  // bytes in a second for all workers together, or 0 for no limit
};

// Each worker takes its own range of a wave's chunks, and then steals, as the gang does.
double simulate_wave(const TimedWave& wave, uint32_t width, SimulatedMachine machine);
double simulate_step(std::span<const TimedWave> waves, uint32_t width, SimulatedMachine machine);

// One worker's time shared without loss, or else the time that the memory needs.
double ideal_step(std::span<const TimedWave> waves, uint32_t width, SimulatedMachine machine);

}  // namespace egang
