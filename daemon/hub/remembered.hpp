// GGUF files that lie anywhere, and that our cache has a link to. They are only ever read.
#pragma once

#include <vector>

#include "daemon/hub/folders.hpp"

namespace egang {

// Each path is absolute. The file may be gone.
std::vector<fs::path> remembered_files();

// Returns the path by which it is listed. Throws Error for a file that we cannot run.
fs::path remember_file(const fs::path& file);

// Returns false if it was not remembered.
bool forget_file(const fs::path& file);

}  // namespace egang
