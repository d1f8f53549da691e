#include "daemon/serving/memory/memory_waiters.hpp"

#include <thread>

#include "shared/utilities/size_text.hpp"

namespace egang {
namespace {

using namespace std::chrono_literals;

constexpr auto kLongestWait = 60s;
constexpr auto kRetryAfter = 5ms;
// The margin covers so much, as long as few threads take it at once.
constexpr uint64_t kNeverWaitedFor = uint64_t{1} << 20;

}  // namespace

Reservation MemoryWaiters::reserve(MemoryUse use, uint64_t bytes,
                                   const std::function<void()>& check) {
  MemoryBudget& budget = limit_.budget();
  Reservation reservation(&budget, use);
  if (bytes <= kNeverWaitedFor) {
    reservation.resize(bytes);
    return reservation;
  }
  // Takes back the wish, however the wait ends.
  const auto withdraw = [](MemoryWaiters* self) {
    self->wanted_ = 0;
    self->first_in_line_.unlock();
  };
  std::unique_ptr<MemoryWaiters, decltype(withdraw)> first;
  for (const auto deadline = Clock::now() + kLongestWait;;
       std::this_thread::sleep_for(kRetryAfter)) {
    limit_.refresh();
    if (reservation.try_grow_to(bytes)) {
      return reservation;
    }
    if (first && is_idle_ && budget.used() + bytes <= limit_.limit_with_overdraft()) {
      reservation.resize(bytes);
      return reservation;
    }
    if (const uint64_t most = limit_.ceiling() - std::min(limit_.ceiling(), fixed_bytes());
        bytes > most) {
      throw OutOfMemory(true, Error("reading the request takes up to {} of memory, and the budget "
                                    "has {} for it. Send a smaller one, or raise the memory limit.",
                                    size_text(bytes), size_text(most)));
    }
    if (Clock::now() > deadline) {
      throw OutOfMemory(false, Error("the request has waited {} seconds for {} of memory. Try "
                                     "again later.",
                                     kLongestWait.count(), size_text(bytes)));
    }
    check();
    if (!first && first_in_line_.try_lock()) {
      first.reset(this);
      wanted_ = bytes;
      wake_();
    }
  }
}

void MemoryWaiters::await_no_excess(const std::function<void()>& check) {
  constexpr auto kTimeToGiveBack = 5s;
  for (const auto deadline = Clock::now() + kTimeToGiveBack;;
       std::this_thread::sleep_for(kRetryAfter)) {
    limit_.refresh(kRetryAfter);
    if (limit_.budget().used() <= limit_.limit_with_overdraft() + kToleratedExcess) {
      return;
    }
    if (Clock::now() > deadline) {
      throw OutOfMemory(false, Error("there is not enough memory to read the request."));
    }
    check();
    wake_();
  }
}

}  // namespace egang
