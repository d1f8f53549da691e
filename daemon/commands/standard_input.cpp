#include "daemon/commands/standard_input.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <chrono>

#include "daemon/options/text_file.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/signals.hpp"

namespace egang {

bool is_standard_input(const std::string& path) {
  struct stat input{};
  struct stat named{};
  return path == "-" || (::fstat(STDIN_FILENO, &input) == 0 && ::stat(path.c_str(), &named) == 0 &&
                         input.st_dev == named.st_dev && input.st_ino == named.st_ino);
}

std::string read_piped_text() {
  struct stat input{};
  if (::fstat(STDIN_FILENO, &input) != 0 ||
      !(S_ISFIFO(input.st_mode) || S_ISSOCK(input.st_mode) || S_ISREG(input.st_mode))) {
    return "";
  }
  // A parent may have left a pipe open that it never writes to, and that would look like a hang.
  await_input(STDIN_FILENO, -1, std::chrono::seconds(5));
  if (!is_readable(STDIN_FILENO)) {
    print_notice("Waiting for text on standard input. If none is to come, add </dev/null.");
  }
  return read_saved_text("-");
}

}  // namespace egang
