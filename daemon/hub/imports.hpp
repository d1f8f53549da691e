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

// An import's vision tower lies beside it.
fs::path tower_of(const fs::path& model);
// From a folder, or as a copy of another import's. It is never quantized, since even Q8_0 changes
// what a model sees. A tower that we cannot run gets a warning, since the model still serves for
// text.
void make_tower(const fs::path& sources, const fs::path& model);

}  // namespace egang
