#include "daemon/client/terminal.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstdio>

#include "engine/text/utf8.hpp"
#include "shared/error.hpp"
#include "shared/unique_fd.hpp"

namespace egang {
namespace {

// Far more than any context holds. It keeps an endless pipe from filling the memory.
constexpr size_t kMaxTextBytes = size_t{256} << 20;

std::string read_all(int fd, std::string_view name) {
  std::string text;
  std::array<char, 65536> block{};
  while (text.size() <= kMaxTextBytes) {
    const ssize_t count = TEMP_FAILURE_RETRY(::read(fd, block.data(), block.size()));
    if (count < 0) {
      throw Error("cannot read {}: {}", name, errno_text(errno));
    }
    if (count == 0) {
      require_utf8(text, name);
      return text;
    }
    text.append(block.data(), count);
  }
  throw Error("{} is over the limit of {} bytes.", name, kMaxTextBytes);
}

}  // namespace

std::string read_text(const std::string& path) {
  if (path == "-") {
    return read_all(STDIN_FILENO, "standard input");
  }
  const UniqueFd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) {
    throw Error("cannot open {}: {}", path, errno_text(errno));
  }
  return read_all(file.get(), path);
}

void print_now(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    throw Error("cannot write to standard output: {}", errno_text(errno));
  }
}

}  // namespace egang
