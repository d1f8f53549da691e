#pragma once

#include <string>

namespace egang {

// Whether the path is "-", or another name for the same file, such as /dev/stdin.
bool is_standard_input(const std::string& path);

// All the text of a pipe, a socket or a file on standard input. A terminal gives none.
std::string read_piped_text();

}  // namespace egang
