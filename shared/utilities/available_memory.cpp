#include "shared/utilities/available_memory.hpp"

#include <algorithm>
#include <array>
#include <fstream>
#include <optional>
#include <string>

#include "shared/utilities/cgroups.hpp"

namespace egang {
namespace {

namespace fs = std::filesystem;

struct CgroupFiles {
  const char* limit;
  const char* usage;
  std::array<const char*, 2> cache_keys;  // in memory.stat
};

// Under cgroup v2, and under v1.
constexpr auto kCgroupFiles = std::to_array<CgroupFiles>({
    {"memory.max", "memory.current", {"active_file", "inactive_file"}},
    {"memory.limit_in_bytes",
     "memory.usage_in_bytes",
     {"total_active_file", "total_inactive_file"}},
});

// Nothing for "max", as for a file that is absent.
std::optional<uint64_t> read_number(std::istream&& file) {
  uint64_t number = 0;
  return file >> number ? std::optional(number) : std::nullopt;
}

std::optional<uint64_t> read_entry(const fs::path& path, const std::string& key) {
  std::ifstream file(path);
  for (std::string word; file >> word;) {
    if (word == key) {
      return read_number(std::move(file));
    }
  }
  return std::nullopt;
}

uint64_t left_in(const fs::path& group, const CgroupFiles& files) {
  const std::optional<uint64_t> limit = read_number(std::ifstream(group / files.limit));
  if (!limit) {
    return UINT64_MAX;
  }
  uint64_t used = read_number(std::ifstream(group / files.usage)).value_or(0);
  for (const char* key : files.cache_keys) {
    used -= std::min(used, read_entry(group / "memory.stat", key).value_or(0));
  }
  return *limit - std::min(*limit, used);
}

}  // namespace

uint64_t available_memory(const fs::path& root) {
  const std::optional<uint64_t> kibibytes = read_entry(root / "proc/meminfo", "MemAvailable:");
  uint64_t bytes = kibibytes ? *kibibytes << 10 : UINT64_MAX;
  for (const fs::path& group : cgroups_of("memory", root)) {
    for (const CgroupFiles& files : kCgroupFiles) {
      bytes = std::min(bytes, left_in(group, files));
    }
  }
  return bytes;
}

uint64_t resident_memory() {
  return read_entry("/proc/self/status", "VmRSS:").value_or(0) << 10;
}

double memory_pressure(const fs::path& root) {
  std::ifstream file(root / "proc/pressure/memory");
  double percent = 0;
  // It begins with "some avg10=".
  file.ignore(16, '=') >> percent;
  return percent / 100;
}

}  // namespace egang
