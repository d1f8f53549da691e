#pragma once

#include <filesystem>

#include "daemon/hub/hub.hpp"
#include "engine/formats/gguf.hpp"
#include "engine/formats/safetensors.hpp"

namespace egang {

// Of the kind that the hub lists for this file.
std::string checksum_of(const HubFile& file, const std::filesystem::path& path);

// The file appears at `path` only when it is whole and its checksum is right. Until then it is
// PATH.part, from which a later call goes on. A local file is linked. Throws Error with the cause.
void download(const HubRepository& repository, const HubFile& file,
              const std::filesystem::path& path);

// What that would still have to fetch.
uint64_t bytes_to_download(const HubFile& file, const std::filesystem::path& path);

// These fetch little more than a file's header. They throw Error with the cause.
GgufFile download_header(const HubRepository& repository, const HubFile& file);
void download_header(const HubRepository& repository, const HubFile& file, SafeTensors& tensors);

// Renames a file once its content is safe on the disk.
void publish(const std::filesystem::path& draft, const std::filesystem::path& path);

}  // namespace egang
