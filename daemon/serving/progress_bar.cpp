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
  explicit Bar(std::string label) : label_(std::move(label)) {}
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
        fmt::format("{} [{:{}}] {:3}%", label_, std::string(done * kWidth / total, '#'), kWidth,
                    done * 100 / total);
    if (line != line_) {
      line_ = line;
      std::fprintf(stderr, "\r%s", line_.c_str());
    }
  }

 private:
  std::string label_;
  std::string line_;
};

}  // namespace

LoadProgress progress_bar() {
  return progress_bar("loading");
}

LoadProgress progress_bar(std::string label) {
  if (isatty(STDERR_FILENO) == 0) {
    return {};
  }
  return [bar = std::make_shared<Bar>(std::move(label))](uint64_t done, uint64_t total) {
    bar->draw(done, total);
  };
}

}  // namespace egang
