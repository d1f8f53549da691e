#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>

#include "engine/gang/bell.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/memory_budget.hpp"

namespace egang {

// Small things are counted without asking, so the count may pass the limit by this much before
// anyone is made to pause.
constexpr uint64_t kToleratedExcess = uint64_t{8} << 20;

// What the kernel says, as in available_memory.hpp.
struct MemoryReading {
  uint64_t available = 0;
  uint64_t resident = 0;
  double pressure = 0;
};

MemoryReading read_memory();

// A request or a model needs more than the budget has, now or ever.
class OutOfMemory : public Error {
 public:
  OutOfMemory(bool for_good, const Error& cause) : Error(cause), for_good_(for_good) {}

  bool could_never_fit() const { return for_good_; }

 private:
  bool for_good_;
};

// Keeps a budget's limit at what the machine and the cgroups have free, less a margin, and at no
// more than the owner allows. Safe from any thread.
//
// The margin is for other programs, and for what we allocate between two looks. So that a busy
// machine still answers, one request at a time may overdraw most of it.
class MemoryLimit {
 public:
  MemoryLimit(std::optional<uint64_t> fixed, std::function<MemoryReading()> read);

  MemoryBudget& budget() { return budget_; }
  const MemoryBudget& budget() const { return budget_; }

  // Asks the kernel again, unless the last reading is younger than this.
  void refresh(Clock::duration age = std::chrono::milliseconds(100));
  // The owner's limit may then be passed by `for_requests`: what requests hold that cannot be freed
  // until the one that overdraws has run.
  void begin_overdraft(uint64_t for_requests);
  void end_overdraft();

  uint64_t usual_limit() const { return usual_limit_; }
  uint64_t limit_with_overdraft() const { return limit_with_overdraft_; }
  // About the most that the latter has been. What needs more could never fit.
  uint64_t ceiling() const { return ceiling_; }
  // The part of the ceiling that no model's context counts on, so that requests can always come in.
  uint64_t allowance_for_requests() const;
  // Whether other programs are waiting for memory that we could give them.
  bool is_under_pressure() const { return is_under_pressure_; }

 private:
  void apply();

  MemoryBudget budget_{0};
  uint64_t fixed_;
  std::function<MemoryReading()> read_;
  std::mutex mutex_;
  std::optional<Clock::time_point> read_at_;
  uint64_t most_capacity_ = 0;
  uint64_t safe_limit_ = 0;  // by the machine alone
  std::optional<uint64_t> overdraft_;
  std::atomic<uint64_t> usual_limit_ = 0;
  std::atomic<uint64_t> limit_with_overdraft_ = 0;
  std::atomic<uint64_t> ceiling_ = 0;
  std::atomic<bool> is_under_pressure_ = false;
};

}  // namespace egang
