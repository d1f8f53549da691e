#pragma once

#include <sys/types.h>

#include <functional>
#include <string>
#include <vector>

#include "shared/utilities/unique_fd.hpp"

namespace egang {

// One of our companion programs, whose standard output we read. It is killed unless it has been
// awaited.
class Companion {
 public:
  struct Options {
    const char* name;
    const char* job;  // as in companion_path()
    std::vector<std::string> arguments{};
    std::vector<const char*> variables{};
    bool inherits_variables = true;
    int input = -1;  // in place of our standard input
  };

  // Throws Error if it cannot start.
  explicit Companion(Options options);
  Companion(const Companion&) = delete;
  Companion& operator=(const Companion&) = delete;
  ~Companion();

  const std::string& path() const { return path_; }
  // Appends what it prints next, or returns false at the end of that. `check` may be empty, and
  // else is called several times a second.
  bool read_more(std::string& said, const std::function<void()>& check) const;
  // Returns its status, as waitpid() has it.
  int await();

 private:
  std::string path_;
  UniqueFd output_;
  pid_t id_ = 0;
};

}  // namespace egang
