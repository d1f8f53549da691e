#pragma once

#include <atomic>
#include <functional>
#include <mutex>

#include "daemon/serving/memory/memory_limit.hpp"

namespace egang {

// How threads other than the batch scheduler's get memory. That thread alone can free any, so they
// tell it what they lack, one at a time, and wait.
class MemoryWaiters {
 public:
  // `wake` makes the scheduler look at wanted().
  MemoryWaiters(MemoryLimit& limit, std::function<void()> wake)
      : limit_(limit), wake_(std::move(wake)) {}

  // Blocks until so many bytes are reserved. `check` is called meanwhile, and may throw. Throws
  // OutOfMemory if they could never fit, or if the wait is too long.
  Reservation reserve(MemoryUse use, uint64_t bytes, const std::function<void()>& check);

  // For work whose size is not known ahead. It asks the kernel, and blocks while the process has
  // taken too much. Throws as reserve() does.
  void await_no_excess(const std::function<void()>& check);

  // For the scheduler.
  uint64_t wanted() const { return wanted_; }
  // While nothing runs, there is no use in waiting for it to end.
  void set_idle(bool is_idle) { is_idle_ = is_idle; }
  // What is never given back: the program, and the models that are kept.
  void set_fixed_bytes(uint64_t bytes) { fixed_bytes_ = bytes; }
  uint64_t fixed_bytes() const { return fixed_bytes_; }

 private:
  MemoryLimit& limit_;
  std::function<void()> wake_;
  std::mutex first_in_line_;
  std::atomic<uint64_t> wanted_ = 0;
  std::atomic<uint64_t> fixed_bytes_ = 0;
  std::atomic<bool> is_idle_ = true;
};

}  // namespace egang
