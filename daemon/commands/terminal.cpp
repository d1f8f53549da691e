#include "daemon/commands/terminal.hpp"

#include <unistd.h>

#include <cerrno>
#include <cstdio>

#include "shared/utilities/environment.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/printable.hpp"

namespace egang {

void print_now(std::string_view text) {
  const std::string shown =
      ::isatty(STDOUT_FILENO) != 0 ? printable(text, Layout::kKeep) : std::string(text);
  if (std::fwrite(shown.data(), 1, shown.size(), stdout) != shown.size() ||
      std::fflush(stdout) != 0) {
    throw Error("cannot write to standard output: {}", errno_text(errno));
  }
}

void clear_screen() {
  std::fputs("\x1b[H\x1b[J", stdout);
}

void print_dimmed(std::string_view text) {
  const bool is_plain =
      text.empty() || ::isatty(STDERR_FILENO) == 0 || !environment("NO_COLOR").empty();
  const std::string shown = printable(text, Layout::kKeep);
  std::fputs((is_plain ? shown : "\x1b[2m" + shown + "\x1b[0m").c_str(), stderr);
}

}  // namespace egang
