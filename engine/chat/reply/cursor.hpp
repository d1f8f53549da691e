// Reads text of which more may be still to come.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>

#include "engine/chat/reply/syntax.hpp"

namespace egang {

// After the first failure nothing more is taken, so a reader checks only where it must stop.
class Cursor {
 public:
  enum class State : uint8_t { kReading, kWaiting, kMismatch };

  explicit Cursor(std::string_view text) : rest_(text) {}

  State state() const { return state_; }
  bool is_reading() const { return state_ == State::kReading; }
  std::string_view rest() const { return rest_; }

  void fail(State how = State::kMismatch) { state_ = is_reading() ? how : state_; }

  std::string_view take(size_t size) {
    if (size > rest_.size()) {
      fail(State::kWaiting);
    }
    const std::string_view taken = rest_.substr(0, is_reading() ? size : 0);
    rest_.remove_prefix(taken.size());
    return taken;
  }
  // These wait unless they can see where the run ends.
  std::string_view take_while(std::string_view bytes) {
    return take(rest_.find_first_not_of(bytes));
  }
  std::string_view take_until(std::string_view end) { return take(rest_.find(end)); }

  void skip_space() { take(std::ranges::find_if_not(rest_, is_soft) - rest_.begin()); }

  // Waits if the text could still go either way.
  bool skip(std::string_view text) {
    const bool fits = is_reading() && rest_.starts_with(text.substr(0, rest_.size()));
    return fits && take(text.size()).size() == text.size();
  }
  void expect(std::string_view text) {
    if (!skip(text)) {
      fail();
    }
  }

  // A part of a CallSyntax. Inside a call, a marker counts with its flag or without.
  void expect_layout(std::string_view layout) {
    for (const char byte : layout) {
      if (may_begin_marker(byte)) {
        skip({&kMarkerFlag, 1});
      }
      is_soft(byte) ? skip_space() : expect({&byte, 1});
    }
  }
  bool skip_layout(std::string_view layout) {
    Cursor trial = *this;
    trial.expect_layout(layout);
    *this = trial.state_ == State::kMismatch ? *this : trial;
    return trial.is_reading();
  }

 private:
  std::string_view rest_;
  State state_ = State::kReading;
};

}  // namespace egang
