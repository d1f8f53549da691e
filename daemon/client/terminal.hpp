#pragma once

#include <string>
#include <string_view>

namespace egang {

// Reads a file, or standard input for "-". Throws Error unless it is UTF-8.
std::string read_text(const std::string& path);

// Writes to standard output at once. Throws Error if it cannot.
void print_now(std::string_view text);

}  // namespace egang
