#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>

namespace egang {

// All in lower-case hexadecimal.
std::string sha256_of_text(std::string_view text);
// Of its first so many bytes.
std::string sha256_of_file(const std::filesystem::path& path, uint64_t bytes = UINT64_MAX);
// The name that git gives the file's content.
std::string git_id_of_file(const std::filesystem::path& path);

}  // namespace egang
