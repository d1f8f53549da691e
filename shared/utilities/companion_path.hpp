#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "shared/utilities/error.hpp"

namespace egang {

// A companion program lies beside ours in the build folder, and in libexec once installed. Throws
// Error if it is missing. `job` completes "which ...".
inline std::string companion_path(const std::string& name, std::string_view job) {
  const std::filesystem::path folder =
      std::filesystem::read_symlink("/proc/self/exe").parent_path();
  for (const std::filesystem::path& place : {folder, folder / "../libexec/egang"}) {
    if (std::filesystem::exists(place / name)) {
      return place / name;
    }
  }
  throw Error("{}, which {}, is missing from {}.", name, job, folder.string());
}

}  // namespace egang
