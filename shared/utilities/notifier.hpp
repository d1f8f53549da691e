#pragma once

#include <sys/eventfd.h>

#include <cerrno>

#include "shared/utilities/error.hpp"
#include "shared/utilities/unique_fd.hpp"

namespace egang {

// Tells a waiter that there is news, from any thread or signal handler and without blocking.
// Clear it before you look at the news, and no notice is lost.
class Notifier {
 public:
  Notifier() : fd_(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) {
    if (!fd_) {
      throw Error("cannot create an eventfd: {}", errno_text(errno));
    }
  }

  int fd() const { return fd_.get(); }
  void notify() const noexcept { ::eventfd_write(fd_.get(), 1); }
  void clear() const {
    eventfd_t rings = 0;
    ::eventfd_read(fd_.get(), &rings);
  }

 private:
  UniqueFd fd_;
};

}  // namespace egang
