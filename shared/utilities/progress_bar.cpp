#include "shared/utilities/progress_bar.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <charconv>
#include <cstdio>
#include <memory>
#include <utility>

#include "shared/utilities/environment.hpp"

namespace egang {
namespace {

class Bar {
 public:
  Bar(int fd, std::string label) : fd_(fd), label_(std::move(label)) {}
  Bar(const Bar&) = delete;
  Bar& operator=(const Bar&) = delete;

  ~Bar() {
    if (!line_.empty()) {
      ::dprintf(fd_, "\r%*s\r", static_cast<int>(line_.size()), "");
    }
  }

  void draw(uint64_t done, uint64_t total) {
    constexpr uint64_t kWidth = 24;
    const std::string line =
        fmt::format("{} [{:{}}] {:3}%", label_, std::string(done * kWidth / total, '#'), kWidth,
                    done * 100 / total);
    if (line != line_) {
      line_ = line;
      ::dprintf(fd_, "\r%s", line_.c_str());
    }
  }

 private:
  int fd_;
  std::string label_;
  std::string line_;
};

}  // namespace

Progress progress_bar(std::string label, const std::string& detail) {
  if (!environment("EGANG_PROGRESS_LINES").empty()) {
    return
        [words = label + " " + detail, told = UINT64_MAX](uint64_t done, uint64_t total) mutable {
          if (const uint64_t share = done * 1000 / total; share != std::exchange(told, share)) {
            ::dprintf(STDOUT_FILENO, "%s",
                      fmt::format("{}{} {} {}\n", kProgressLine, done, total, words).c_str());
          }
        };
  }
  int fd = STDERR_FILENO;
  const std::string other = environment("EGANG_PROGRESS_FD");
  std::from_chars(other.data(), other.data() + other.size(), fd);
  if (::isatty(fd) == 0) {
    return {};
  }
  return [bar = std::make_shared<Bar>(fd, std::move(label))](uint64_t done, uint64_t total) {
    bar->draw(done, total);
  };
}

}  // namespace egang
