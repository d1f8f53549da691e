// Keeps a gang inside the CPU quotas of its cgroups. The kernel does not charge real-time threads,
// and stops other threads in the middle of a chunk, so the gang narrows and pauses by itself.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <vector>

#include "engine/gang/bell.hpp"
#include "shared/utilities/cpu_quota.hpp"

namespace egang {

// What the quotas allow as things stand.
struct Allowance {
  std::optional<double> cpus{};  // the tightest quota
  uint32_t workers = 0;
  // The quota is what holds the gang back.
  bool is_limiting = false;
  // Other processes compete for a quota. Only a scheduler can divide it among all.
  bool is_contested = false;
  // A loan that runs now has overdrawn the quota, and should end.
  bool is_overdrawn = false;
  // How long to wait before the next loan, and for how long that loan may start steps.
  Clock::duration pause{0};
  std::optional<Clock::duration> turn{};
};

// Does the accounts, and reads neither a clock nor a file.
class QuotaKeeper {
 public:
  struct Reading {
    Clock::time_point now;
    std::chrono::nanoseconds cpu_time{0};  // all that this process has used
  };

  explicit QuotaKeeper(uint32_t workers) : workers_(workers) {}

  // Whether it is time for set_limits.
  bool is_stale(Clock::time_point now) const;
  void set_limits(std::vector<CpuLimit> limits, Reading reading);
  bool has_limits() const { return !limits_.empty(); }

  Allowance allowance(Reading reading);

 private:
  using Seconds = std::chrono::duration<double>;

  const CpuLimit& tightest() const;
  uint32_t width() const;
  bool is_contested(const CpuLimit& limit, Reading reading) const;
  void book(Reading reading);

  uint32_t workers_;
  std::vector<CpuLimit> limits_;
  std::optional<Reading> surveyed_;
  Clock::time_point contested_until_;
  Reading booked_;
  Seconds credit_{0};
};

std::chrono::nanoseconds process_cpu_time();

}  // namespace egang
