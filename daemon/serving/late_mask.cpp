#include "daemon/serving/late_mask.hpp"

#include <utility>

namespace egang {

LateMask::LateMask(const Generation& generation, MemoryWaiters& memory,
                   std::function<void()> on_done)
    : thread_([this, &generation, &memory, on_done = std::move(on_done)] {
        work(generation, memory);
        is_done_ = true;
        on_done();
      }) {}

// The attempts double, since a single state may take more work than the last attempt had.
void LateMask::work(const Generation& generation, MemoryWaiters& memory) try {
  constexpr size_t kFirstAttempt = 100'000;
  const auto check = [&generation] {
    if (generation.is_unwanted()) {
      throw Error("it is no longer wanted.");
    }
  };
  Matcher& matcher = *generation.request().answer().matcher;
  for (size_t work = kFirstAttempt;; work *= 2) {
    check();
    const Reservation room =
        memory.reserve(MemoryUse::kRequests, work * Matcher::kBytesPerWork, check);
    if (matcher.keep_preparing(work) != Matcher::State::kLate) {
      return;
    }
  }
} catch (const std::exception& error) {
  failure_ = error.what();
}

}  // namespace egang
