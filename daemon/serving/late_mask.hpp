#pragma once

#include <atomic>
#include <functional>
#include <thread>

#include "daemon/serving/generation.hpp"
#include "daemon/serving/memory/memory_waiters.hpp"

namespace egang {

// Finishes a grammar's mask on a thread of its own, while the generation sits its batch's steps
// out. Until it is done, nothing else may touch the matcher.
class LateMask {
 public:
  LateMask(const Generation& generation, MemoryWaiters& memory, std::function<void()> on_done);

  bool is_done() const { return is_done_; }
  // Once it is done: why the mask is unfinished, if there was no memory for it. It is also
  // unfinished if the generation is no longer wanted.
  const std::string& failure() const { return failure_; }

 private:
  void work(const Generation& generation, MemoryWaiters& memory);

  std::string failure_;
  std::atomic<bool> is_done_ = false;  // publishes the matcher and the failure
  std::jthread thread_;
};

}  // namespace egang
