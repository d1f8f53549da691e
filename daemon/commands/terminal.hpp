#pragma once

#include <string>
#include <string_view>

#include "daemon/options/text_file.hpp"

namespace egang {

// Writes to standard output at once: printable at a terminal, and exactly into a pipe or a file.
// Throws Error if it cannot.
void print_now(std::string_view text);

// Takes effect with the next print_now().
void clear_screen();

// Writes printable text to standard error. It is dimmed at a terminal, unless NO_COLOR is set.
void print_dimmed(std::string_view text);

}  // namespace egang
