#pragma once

#include <filesystem>

#include "daemon/hub/hub.hpp"

namespace egang {

// The file appears at `path` only when it is whole and its checksum is right. Until then it is
// PATH.part, from which a later call goes on. Throws Error with the cause.
void download(const HubRepository& repository, const HubFile& file,
              const std::filesystem::path& path);

// Renames a file once its content is safe on the disk.
void publish(const std::filesystem::path& draft, const std::filesystem::path& path);

}  // namespace egang
