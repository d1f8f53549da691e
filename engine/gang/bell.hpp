// Two ways to wait: sleeping on a futex, and spinning.
#pragma once

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <ctime>

#include "shared/contract/region.h"

namespace egang {

using Clock = std::chrono::steady_clock;

inline void relax_cpu() {
#if defined(__x86_64__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("yield");
#endif
}

// Wakes one thread. The sleeper listens, checks its condition and then waits; the waker changes the
// condition and then rings. A ring after the listen is never lost.
class alignas(EGANG_CACHE_LINE) Bell {
 public:
  uint32_t listen() const { return rings_.load(); }

  void wait(uint32_t heard) { futex(FUTEX_WAIT_PRIVATE, heard, nullptr); }

  void wait_for(uint32_t heard, std::chrono::nanoseconds limit) {
    const auto seconds = std::chrono::duration_cast<std::chrono::seconds>(limit);
    const timespec timeout{.tv_sec = seconds.count(), .tv_nsec = (limit - seconds).count()};
    futex(FUTEX_WAIT_PRIVATE, heard, &timeout);
  }

  void ring() {
    rings_.fetch_add(1);
    futex(FUTEX_WAKE_PRIVATE, 1, nullptr);
  }

 private:
  void futex(int operation, uint32_t value, const timespec* timeout) {
    syscall(SYS_futex, &rings_, operation, value, timeout, nullptr, 0);
  }

  std::atomic<uint32_t> rings_{0};
};

}  // namespace egang
