#include "engine/gang/contention.hpp"

#include <sched.h>
#include <sys/resource.h>

#include <algorithm>
#include <ctime>

namespace egang {
namespace {

using namespace std::chrono_literals;

// Longer than a time slice, within which a busy neighbour shows itself.
constexpr std::chrono::nanoseconds kProbation = 5ms;

long thread_preemptions() {
  rusage usage{};
  getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_nivcsw;
}

}  // namespace

std::chrono::nanoseconds thread_cpu_time() {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

void ContentionLedger::record(Duration worked, Duration preempted, uint32_t other_workers) {
  // Work counts half, since one more worker seldom adds a whole core's speed.
  credit_ = std::clamp(credit_ + worked / 2 - preempted * other_workers, -kMaxCredit, kMaxCredit);
  if (credit_ == kMaxCredit) {
    retreat_ = kShortestRetreat;
  }
}

ContentionLedger::Duration ContentionLedger::next_retreat() {
  const Duration length = retreat_;
  retreat_ = std::min(retreat_ * 2, kLongestRetreat);
  return length;
}

void ContentionLedger::forgive() {
  credit_ = kMaxCredit / 8;
}

void PreemptionMeter::restart() {
  preemptions_ = thread_preemptions();
  wall_ = Clock::now();
  cpu_ = thread_cpu_time();
}

PreemptionMeter::Reading PreemptionMeter::read() {
  const PreemptionMeter before = *this;
  restart();
  const std::chrono::nanoseconds worked = cpu_ - before.cpu_;
  // Time that a hypervisor took is missing too, but leaving would not bring it back.
  if (preemptions_ == before.preemptions_) {
    return {.worked = worked, .preempted = 0ns};
  }
  return {.worked = worked, .preempted = std::max(wall_ - before.wall_ - worked, 0ns)};
}

bool PreemptionMeter::finds_cpu_free() {
  restart();
  Reading total{.worked = 0ns, .preempted = 0ns};
  while (total.worked < kProbation) {
    sched_yield();
    const Reading reading = read();
    total.worked += reading.worked;
    total.preempted += reading.preempted;
    if (total.preempted > kProbation / 4) {
      return false;
    }
  }
  return true;
}

}  // namespace egang
