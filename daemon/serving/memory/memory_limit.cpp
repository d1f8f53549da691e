#include "daemon/serving/memory/memory_limit.hpp"

#include <algorithm>
#include <utility>

#include "shared/utilities/available_memory.hpp"

namespace egang {
namespace {

constexpr uint64_t kLeastMargin = uint64_t{32} << 20;
constexpr uint64_t kMostMargin = uint64_t{1} << 30;
constexpr uint64_t kMostAllowance = uint64_t{64} << 20;
constexpr double kPressureThatCounts = 0.1;

uint64_t less(uint64_t bytes, uint64_t taken) {
  return bytes - std::min(bytes, taken);
}

}  // namespace

MemoryReading read_memory() {
  return {available_memory(), resident_memory(), memory_pressure()};
}

MemoryLimit::MemoryLimit(std::optional<uint64_t> fixed, std::function<MemoryReading()> read)
    : fixed_(fixed.value_or(UINT64_MAX / 2)), read_(std::move(read)) {
  refresh();
}

void MemoryLimit::refresh(Clock::duration age) {
  const std::scoped_lock lock(mutex_);
  if (read_at_ && Clock::now() < *read_at_ + age) {
    return;
  }
  read_at_ = Clock::now();
  const uint64_t used = budget_.used();
  const MemoryReading now = read_();
  const uint64_t capacity = std::min(now.available, UINT64_MAX / 4) + now.resident;
  // Contexts follow from it, and should not change with every reading.
  most_capacity_ = capacity > most_capacity_ + most_capacity_ / 8 ? capacity : most_capacity_;
  const uint64_t margin = std::clamp(most_capacity_ / 16, kLeastMargin, kMostMargin);
  const uint64_t never_taken = std::max(margin / 4, kLeastMargin / 2);
  // What is resident and was never reserved leaves that much less.
  const uint64_t ours = less(capacity, less(now.resident, std::max(used, budget_.used())));
  usual_limit_ = std::min(fixed_, less(ours, margin));
  safe_limit_ = less(ours, never_taken);
  limit_with_overdraft_ = std::min(fixed_, safe_limit_);
  ceiling_ = std::min(fixed_, less(most_capacity_, never_taken));
  // A program that thrashes inside its own cgroup gains nothing from memory that we free.
  is_under_pressure_ = now.pressure >= kPressureThatCounts && now.available < most_capacity_ / 4;
  apply();
}

void MemoryLimit::apply() {
  budget_.set_limit(overdraft_ ? std::min(fixed_ + *overdraft_, safe_limit_) : usual_limit_.load());
}

void MemoryLimit::begin_overdraft(uint64_t for_requests) {
  const std::scoped_lock lock(mutex_);
  overdraft_ = for_requests;
  apply();
}

void MemoryLimit::end_overdraft() {
  const std::scoped_lock lock(mutex_);
  overdraft_.reset();
  apply();
}

uint64_t MemoryLimit::allowance_for_requests() const {
  return std::min(ceiling() / 16, kMostAllowance);
}

}  // namespace egang
