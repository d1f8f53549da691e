#include "daemon/bench/wave_simulator.hpp"

#include <algorithm>

namespace egang {
namespace {

struct SimulatedWorker {
  size_t next;  // of its own range
  size_t end;
  double free_at = 0;
  bool is_prepared = false;
};

double reading_time(uint64_t bytes, SimulatedMachine machine) {
  return machine.bandwidth > 0 ? static_cast<double>(bytes) / machine.bandwidth : 0;
}

}  // namespace

double simulate_wave(const TimedWave& wave, uint32_t width, SimulatedMachine machine) {
  const size_t count = wave.chunks.size();
  std::vector<SimulatedWorker> workers;
  workers.reserve(width);
  for (size_t lane = 0; lane < width; ++lane) {
    workers.push_back({lane * count / width, (lane + 1) * count / width});
  }
  double end = 0;
  for (size_t done = 0; done < count; ++done) {
    const auto worker = std::ranges::min_element(workers, {}, &SimulatedWorker::free_at);
    size_t lane = worker - workers.begin();
    while (workers[lane].next == workers[lane].end) {
      lane = (lane + 1) % width;
    }
    worker->free_at +=
        wave.chunks[workers[lane].next++] + (worker->is_prepared ? 0 : wave.preparation);
    worker->is_prepared = true;
    end = std::max(end, worker->free_at);
  }
  return std::max(end, reading_time(wave.bytes, machine)) + (width > 1 ? machine.barrier : 0);
}

double simulate_step(std::span<const TimedWave> waves, uint32_t width, SimulatedMachine machine) {
  double seconds = 0;
  for (const TimedWave& wave : waves) {
    seconds += simulate_wave(wave, width, machine);
  }
  return seconds;
}

double ideal_step(std::span<const TimedWave> waves, uint32_t width, SimulatedMachine machine) {
  uint64_t bytes = 0;
  for (const TimedWave& wave : waves) {
    bytes += wave.bytes;
  }
  return std::max(simulate_step(waves, 1, {}) / width, reading_time(bytes, machine));
}

}  // namespace egang
