// The count of a process's large allocations. Whoever needs memory reserves it here first. The
// budget only counts: freeing memory when it is short is the business of its owner.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <utility>

namespace egang {

enum class MemoryUse : uint8_t {
  kProgram,   // what the process had at its start
  kModels,    // weights, tokenizers and workspaces
  kStates,    // of running sequences and of cached prefixes
  kRequests,  // bodies, prompts, grammars and replies
};
constexpr auto kMemoryUseNames = std::to_array({"program", "models", "states", "requests"});

// Safe from any thread, and no function locks or allocates.
class MemoryBudget {
 public:
  explicit MemoryBudget(uint64_t limit) : limit_(limit) {}

  uint64_t limit() const noexcept { return limit_.load(); }
  // A limit below what is used takes nothing away, but no reservation grows until there is room.
  void set_limit(uint64_t limit) noexcept { limit_.store(limit); }

  uint64_t used() const noexcept { return used_.load(); }
  uint64_t used(MemoryUse use) const noexcept { return by_use_[static_cast<size_t>(use)].load(); }
  bool has_room_for(uint64_t bytes) const noexcept { return used() + bytes <= limit(); }

 private:
  friend class Reservation;

  std::atomic<uint64_t> limit_;
  std::atomic<uint64_t> used_{0};
  std::array<std::atomic<uint64_t>, kMemoryUseNames.size()> by_use_{};
};

// Some bytes of a budget, which must outlive it. With no budget there is always room.
class Reservation {
 public:
  Reservation() = default;
  Reservation(MemoryBudget* budget, MemoryUse use) : budget_(budget), use_(use) {}
  Reservation(Reservation&& other) noexcept { *this = std::move(other); }
  Reservation& operator=(Reservation&& other) noexcept {
    resize(0);
    budget_ = other.budget_;
    use_ = other.use_;
    bytes_ = std::exchange(other.bytes_, 0);
    return *this;
  }
  ~Reservation() { resize(0); }

  uint64_t bytes() const noexcept { return bytes_; }
  uint64_t missing_for(uint64_t bytes) const noexcept {
    return bytes > bytes_ ? bytes - bytes_ : 0;
  }

  // Returns whether it now has at least so many bytes.
  bool try_grow_to(uint64_t bytes) noexcept {
    const uint64_t more = missing_for(bytes);
    if (more > 0 && budget_ != nullptr) {
      uint64_t used = budget_->used();
      do {
        if (used + more > budget_->limit()) {
          return false;
        }
      } while (!budget_->used_.compare_exchange_weak(used, used + more));
      budget_->by_use_[static_cast<size_t>(use_)] += more;
    }
    bytes_ += more;
    return true;
  }

  // Whatever the limit: to give memory back, or to count what is small or already allocated.
  void resize(uint64_t bytes) noexcept {
    if (budget_ != nullptr && bytes != bytes_) {
      budget_->used_ += bytes - bytes_;
      budget_->by_use_[static_cast<size_t>(use_)] += bytes - bytes_;
    }
    bytes_ = bytes;
  }

 private:
  MemoryBudget* budget_ = nullptr;
  MemoryUse use_ = MemoryUse::kRequests;
  uint64_t bytes_ = 0;
};

}  // namespace egang
