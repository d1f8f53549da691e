#pragma once

#include <string>

namespace egang {

// Reads a file, or standard input for "-". Throws Error unless it is UTF-8.
std::string read_text(const std::string& path);

// The same for a file as an editor saved it: a byte-order mark is dropped, and may announce UTF-16.
std::string read_saved_text(const std::string& path);

}  // namespace egang
