#include "daemon/options/text_file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <iostream>
#include <iterator>

#include "shared/utilities/error.hpp"
#include "shared/utilities/saved_text.hpp"
#include "shared/utilities/unique_fd.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

// Far more than any context holds. It keeps an endless pipe from filling the memory.
constexpr size_t kMaxTextBytes = size_t{256} << 20;

std::string_view name_of(const std::string& path) {
  return path == "-" ? "standard input" : std::string_view(path);
}

std::string read_bytes(const std::string& path) {
  if (path == "-") {
    return read_all(STDIN_FILENO, name_of(path));
  }
  const UniqueFd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) {
    throw Error("cannot open {}: {}", path, errno_text(errno));
  }
  return read_all(file.get(), path);
}

}  // namespace

std::string read_all(int fd, std::string_view name) {
  std::string text;
  std::array<char, 65536> block{};
  while (text.size() <= kMaxTextBytes) {
    const ssize_t count = TEMP_FAILURE_RETRY(::read(fd, block.data(), block.size()));
    if (count < 0) {
      throw Error("cannot read {}: {}", name, errno_text(errno));
    }
    if (count == 0) {
      return text;
    }
    text.append(block.data(), count);
  }
  throw Error("{} is over the limit of {} bytes.", name, kMaxTextBytes);
}

std::string read_text(const std::string& path) {
  std::string text = read_bytes(path);
  require_utf8(text, name_of(path));
  return text;
}

std::string read_saved_text(const std::string& path) {
  return plain_text(read_bytes(path), name_of(path));
}

std::optional<std::string> SavedLines::next() {
  std::string line;
  if (!whole_ && !std::getline(std::cin, line)) {
    return std::nullopt;
  }
  if (!whole_ && is_utf16(line)) {
    // Its line breaks cannot be found byte by byte.
    line += std::cin.eof() ? "" : "\n";
    line.append(std::istreambuf_iterator<char>(std::cin), {});
    whole_.emplace(plain_text(line, name_of("-")));
  }
  if (whole_) {
    std::string next;
    return std::getline(*whole_, next) ? std::optional(next) : std::nullopt;
  }
  line = plain_text(line + "\n", name_of("-"));
  line.pop_back();
  return line;
}

}  // namespace egang
