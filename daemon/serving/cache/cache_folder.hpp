// The files of the disk cache. docs/serving.md has their format.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <map>
#include <mutex>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "shared/utilities/unique_fd.hpp"

namespace egang {

using Digest = std::array<uint8_t, 32>;

struct CacheFileName {
  Digest digest{};
  uint32_t checkpoint = 0;  // its length, or 0 for a page

  auto operator<=>(const CacheFileName&) const = default;
};

// A folder of immutable files with checksums, which drops the least recently used past its size.
// has() and checkpoint_lengths() are safe from any thread, and one thread calls the rest.
class CacheFolder {
 public:
  using Parts = std::span<const std::span<std::byte>>;

  // Creates the folder, and removes its files that are unfinished or of another version. Throws
  // Error if it cannot be used, if others can write to it, or if another daemon has it.
  CacheFolder(std::filesystem::path path, uint64_t most_bytes);

  // Random, and the same for as long as the files last.
  const Digest& secret() const { return secret_; }
  uint64_t bytes() const;

  bool has(const CacheFileName& name) const;
  std::set<uint32_t> checkpoint_lengths() const;

  // Fills the parts in turn. Returns false if the file is not what it should be.
  bool read(const CacheFileName& name, Parts parts);
  // `used` is its place in the order of eviction, in nanoseconds since 1970. Returns false if only
  // files that were used later could make room. Throws Error if the disk refuses it.
  bool write(const CacheFileName& name, Parts parts, int64_t used);
  void touch(const CacheFileName& name, int64_t used);
  void remove(const CacheFileName& name);

 private:
  struct File {
    uint64_t bytes;
    int64_t used;
  };

  void read_secret();
  void scan();
  bool make_room(uint64_t bytes, int64_t used);
  void write_whole(const std::string& name, Parts parts);

  std::filesystem::path path_;
  uint64_t most_bytes_;
  UniqueFd folder_;
  Digest secret_{};
  mutable std::mutex mutex_;
  std::map<CacheFileName, File> files_;
  uint64_t bytes_ = 0;
};

}  // namespace egang
