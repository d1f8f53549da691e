// Lets the owner of a thread pause or stop long work that runs deep inside other code, such as
// rendering, tokenizing or building a grammar.
#pragma once

#include <cstddef>
#include <functional>
#include <utility>

namespace egang {

// While one lives, its thread calls `check` every so often. That may block, or throw.
class Interruptible {
 public:
  explicit Interruptible(std::function<void()> check)
      : check_(std::move(check)), outer_(std::exchange(current(), this)) {}
  Interruptible(const Interruptible&) = delete;
  Interruptible& operator=(const Interruptible&) = delete;
  ~Interruptible() { current() = outer_; }

  static void note_work(size_t units) {
    constexpr size_t kUnitsPerCheck = 512;
    Interruptible* self = current();
    if (self == nullptr) {
      return;
    }
    self->units_ += units;
    if (self->units_ >= kUnitsPerCheck) {
      self->units_ = 0;
      self->check_();
    }
  }

 private:
  static Interruptible*& current() {
    thread_local Interruptible* innermost = nullptr;
    return innermost;
  }

  std::function<void()> check_;
  Interruptible* outer_;
  size_t units_ = 0;
};

// A unit of work takes a microsecond at most.
inline void interruption_point(size_t units = 1) {
  Interruptible::note_work(units);
}

}  // namespace egang
