// A template is untrusted input, so all that it does is counted.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "shared/utilities/error.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang::jinja {

constexpr size_t kMaxSourceBytes = size_t{1} << 20;
constexpr size_t kMaxTextBytes = size_t{16} << 20;  // of the output, and of any string
constexpr size_t kMaxHeldBytes = size_t{128} << 20;
constexpr uint32_t kMaxDepth = 1000;   // of statements, expressions and calls within one another
constexpr uint32_t kMaxNesting = 128;  // of brackets and blocks in the source, and of values
constexpr size_t kMaxRange = 100000;   // as in Jinja2's sandbox

// The template has run into one of these limits.
class PastLimit : public Error {
 public:
  using Error::Error;
};

class Budget {
 public:
  explicit Budget(uint64_t steps) : limit_(steps) {}
  Budget(const Budget&) = delete;
  Budget& operator=(const Budget&) = delete;

  void step(uint64_t count = 1) {
    steps_ += count;
    if (steps_ > limit_) {
      throw PastLimit("it takes more than the limit of {} steps", limit_);
    }
    interruption_point(count);
  }
  // For work that the C library does in bulk, and for work that is done byte by byte.
  void copy(size_t bytes) { step(1 + bytes / 128); }
  void scan(size_t bytes) { step(1 + bytes / 4); }

  // Memory that is counted for as long as this lives.
  class Charge {
   public:
    Charge() = default;
    explicit Charge(Budget& budget) : budget_(&budget) {}
    Charge(Charge&& other) noexcept
        : budget_(other.budget_), bytes_(std::exchange(other.bytes_, 0)) {}
    Charge& operator=(Charge&&) = delete;
    ~Charge() {
      if (bytes_ > 0) {
        budget_->held_ -= bytes_;
      }
    }

    void add(size_t bytes) {
      bytes_ += bytes;
      budget_->held_ += bytes;
      if (budget_->held_ > kMaxHeldBytes) {
        throw PastLimit("it holds more than the limit of {} MiB", kMaxHeldBytes >> 20);
      }
    }

   private:
    Budget* budget_ = nullptr;
    size_t bytes_ = 0;
  };

  // One level of recursion, and one step.
  class Level {
   public:
    explicit Level(Budget& budget) : budget_(budget) {
      budget.step();
      if (budget.depth_ == kMaxDepth) {
        throw PastLimit("it goes deeper than the limit of {} levels", kMaxDepth);
      }
      ++budget.depth_;
    }
    Level(const Level&) = delete;
    Level& operator=(const Level&) = delete;
    ~Level() { --budget_.depth_; }

   private:
    Budget& budget_;
  };

 private:
  uint64_t limit_;
  uint64_t steps_ = 0;
  size_t held_ = 0;
  uint32_t depth_ = 0;
};

}  // namespace egang::jinja
