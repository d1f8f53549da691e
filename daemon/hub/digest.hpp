#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace egang {

// All in lower-case hexadecimal.
std::string sha256_of_text(std::string_view text);
std::string sha256_of_file(const std::filesystem::path& path);
// The name that git gives the file's content.
std::string git_id_of_file(const std::filesystem::path& path);

}  // namespace egang
