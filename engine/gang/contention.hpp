// Decides when a worker on a shared core should stay out of the gang.
#pragma once

#include <chrono>
#include <cstdint>

#include "engine/gang/bell.hpp"

namespace egang {

// A worker that is preempted in a chunk holds up all the others. It pays its way while the time
// that it works outweighs the time that it makes them wait.
class ContentionLedger {
 public:
  using Duration = std::chrono::nanoseconds;

  static constexpr Duration kMaxCredit = std::chrono::milliseconds(12);
  static constexpr Duration kShortestRetreat = std::chrono::milliseconds(5);
  static constexpr Duration kLongestRetreat = std::chrono::milliseconds(320);

  void record(Duration worked, Duration preempted, uint32_t other_workers);
  bool is_in_debt() const { return credit_ < Duration::zero(); }

  // Each retreat is twice as long as the last, until the worker has earned its full credit again.
  Duration next_retreat();
  void forgive();

 private:
  Duration credit_ = kMaxCredit;
  Duration retreat_ = kShortestRetreat;
};

// The CPU time that the calling thread has used so far.
std::chrono::nanoseconds thread_cpu_time();

// Measures how long the calling thread is kept off its CPU by other threads.
class PreemptionMeter {
 public:
  struct Reading {
    std::chrono::nanoseconds worked;
    std::chrono::nanoseconds preempted;
  };

  // Call it after a sleep, so that the sleep does not count as a preemption.
  void restart();
  // Returns the times since the last restart() or read().
  Reading read();

  // Offers the CPU to others for a few milliseconds. Returns whether they took little of it.
  bool finds_cpu_free();

 private:
  Clock::time_point wall_;
  std::chrono::nanoseconds cpu_{0};
  long preemptions_ = 0;
};

}  // namespace egang
