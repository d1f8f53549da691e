#pragma once

#include <string>
#include <string_view>

namespace egang {

// Clients differ on whether the base URL has /v1, so a path has it once, twice or not at all.
inline std::string_view without_version(std::string_view path) {
  while (path.starts_with("/v1/")) {
    path.remove_prefix(3);
  }
  return path;
}

// What follows the first word of a path such as /models/NAME.
inline std::string name_in_path(std::string_view path) {
  path = without_version(path);
  const size_t slash = path.find('/', 1);
  return slash == std::string_view::npos ? "" : std::string(path.substr(slash + 1));
}

}  // namespace egang
