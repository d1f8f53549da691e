#pragma once

#include <string>
#include <vector>

#include "daemon/hub/hub.hpp"

namespace egang {

struct ChosenFiles {
  std::vector<HubFile> files;  // the first is a GGUF's first part, or config.json
  bool needs_import = false;
};

// The files of one model in a repository. `wanted` is the FILE of hf:OWNER/REPO/FILE, or empty.
// Throws Error, listing what there is, where that leaves no model or more than one.
ChosenFiles choose_files(const std::vector<HubFile>& listing, const std::string& repository,
                         const std::string& wanted);

}  // namespace egang
