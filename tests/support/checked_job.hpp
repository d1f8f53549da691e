// A job that needs no model and checks the gang that runs it.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <vector>

#include "engine/gang/wave.hpp"

namespace egang::test {

// Every chunk checks that the whole wave before it has run exactly once, and that it has not.
class CheckedJob final : public Job {
 public:
  struct Options {
    std::vector<uint32_t> wave_sizes{16, 1, 7, 32};
    uint32_t work = 200;  // multiplications in a chunk
    // Asked before each step, with the number of steps done.
    std::function<bool(uint32_t)> goes_on;
    std::function<void(uint32_t step, Chunk)> on_chunk;
  };

  explicit CheckedJob(Options options);

  std::span<const Wave> next_step() noexcept override;

  // How many steps were started.
  uint32_t steps() const { return steps_.load(); }
  uint32_t faults() const { return faults_.load(); }

 private:
  struct Stage {
    CheckedJob* job;
    uint32_t index;
  };

  static void run_chunk(const void* context, Chunk chunk) noexcept;
  void expect_runs(uint32_t wave, uint32_t runs);

  Options options_;
  std::vector<Stage> stages_;
  std::vector<Wave> waves_;
  // Plain memory, so that ThreadSanitizer checks the barrier's ordering too.
  std::vector<std::vector<uint32_t>> runs_;
  std::vector<uint64_t> last_wave_of_slot_;
  std::atomic<uint32_t> steps_{0};
  std::atomic<uint32_t> faults_{0};
};

}  // namespace egang::test
