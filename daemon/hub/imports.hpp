// Imports in the cache. Each has the importer's version in its metadata, and ends in a line with
// the SHA-256 of all that comes before it, which readers of GGUF do not look at.
#pragma once

#include <cstdint>
#include <string>

#include "daemon/hub/folders.hpp"

namespace egang {

enum class ImportState : uint8_t { kAbsent, kDamaged, kOutdated, kCurrent };

// Unless it `reads_all`, it finds only damage to the header or to the file's length.
ImportState state_of_import(const fs::path& model, bool reads_all);

// From a folder of safetensors, or from their import with no type. A model that is there stays
// until the new one is whole. The caller holds the lock.
void make_import(const fs::path& sources, const fs::path& model, const std::string& type,
                 ImportState state);

}  // namespace egang
