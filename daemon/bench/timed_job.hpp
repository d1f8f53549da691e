#pragma once

#include <chrono>
#include <span>
#include <vector>

#include "engine/gang/gang.hpp"

namespace egang {

// Runs one chunk on the calling thread.
inline double seconds_of(const Wave& wave, uint32_t index, bool first) {
  const Clock::time_point start = Clock::now();
  wave.run(wave.context, {.index = index, .slot = 0, .first = first});
  return std::chrono::duration<double>(Clock::now() - start).count();
}

// Runs the steps that waves_of(index) gives, and takes the time of each.
template <typename WavesOf>
class TimedJob final : public Job {
 public:
  TimedJob(size_t steps, WavesOf waves_of) : steps_(steps), waves_of_(waves_of) {
    seconds_.reserve(steps);
  }

  std::span<const Wave> next_step() noexcept override {
    if (begun_ > 0) {
      seconds_.push_back(std::chrono::duration<double>(Clock::now() - start_).count());
    }
    const std::span<const Wave> waves =
        begun_ < steps_ ? waves_of_(begun_++) : std::span<const Wave>();
    start_ = Clock::now();
    return waves;
  }

  const std::vector<double>& seconds() const { return seconds_; }

 private:
  size_t steps_;
  WavesOf waves_of_;
  size_t begun_ = 0;
  Clock::time_point start_;
  std::vector<double> seconds_;
};

}  // namespace egang
