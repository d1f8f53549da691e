#pragma once

#include "shared/utilities/notifier.hpp"

namespace egang {

// While it lives, a terminal on standard input passes on each key at once, and does not echo it. A
// signal that ends or stops the program puts the terminal back first. There is one at a time.
class SingleKeys {
 public:
  // With a `screen`, the terminal is also asked to mark pastes.
  explicit SingleKeys(int screen = -1);
  SingleKeys(const SingleKeys&) = delete;
  SingleKeys& operator=(const SingleKeys&) = delete;
  ~SingleKeys();

  // -1 where there is no such terminal.
  int fd() const { return fd_; }
  // Rings when the program goes on after Ctrl-Z.
  const Notifier& resumed() const { return resumed_; }

 private:
  int fd_ = -1;
  Notifier resumed_;
};

}  // namespace egang
