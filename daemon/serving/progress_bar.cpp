#include "daemon/serving/progress_bar.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <cstdio>
#include <memory>
#include <string>

namespace egang {
namespace {

class Bar {
 public:
  Bar() = default;
  Bar(const Bar&) = delete;
  Bar& operator=(const Bar&) = delete;

  ~Bar() {
    if (!line_.empty()) {
      std::fprintf(stderr, "\r%*s\r", static_cast<int>(line_.size()), "");
    }
  }

  void draw(uint64_t done, uint64_t total) {
    constexpr uint64_t kWidth = 24;
    const std::string line =
        fmt::format("loading [{:{}}] {:3}%", std::string(done * kWidth / total, '#'), kWidth,
                    done * 100 / total);
    if (line != line_) {
      line_ = line;
      std::fprintf(stderr, "\r%s", line_.c_str());
    }
  }

 private:
  std::string line_;
};

}  // namespace

LoadProgress progress_bar() {
  if (isatty(STDERR_FILENO) == 0) {
    return {};
  }
  return [bar = std::make_shared<Bar>()](uint64_t done, uint64_t total) { bar->draw(done, total); };
}

}  // namespace egang
