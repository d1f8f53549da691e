#pragma once

#include <algorithm>
#include <chrono>

#include "engine/gang/bell.hpp"
#include "engine/gang/lender.hpp"

namespace egang {

// Sizes a worker's breathers. The kernel limits a real-time thread's share of each second, so time
// that the worker has just spent asleep anyway, as between two jobs, shortens the breathers.
class BreatherAccount {
 public:
  using Duration = std::chrono::nanoseconds;

  // Breathers keep a worker 10 ms a second under the kernel's limit. The credit must be less.
  static constexpr Duration kMaxCredit = std::chrono::milliseconds(8);
  // No breather is shorter, so that pinned tasks and kernel threads still get their turn.
  static constexpr Duration kShortest = std::chrono::microseconds(80);

  // `cpu_time` is all that the worker's thread has used so far.
  Duration next_length(const Breather& breather, Clock::time_point now, Duration cpu_time) {
    const double share = breather.period / Seconds(breather.period + breather.length);
    const Seconds earned = (now - last_) * share - (cpu_time - cpu_time_);
    credit_ = std::clamp<Seconds>(credit_ + earned, -2 * breather.length, kMaxCredit);
    last_ = now;
    cpu_time_ = cpu_time;
    return std::max(std::chrono::duration_cast<Duration>(-credit_ / share), kShortest);
  }

 private:
  using Seconds = std::chrono::duration<double>;

  Clock::time_point last_;
  Duration cpu_time_{0};
  Seconds credit_{0};
};

}  // namespace egang
