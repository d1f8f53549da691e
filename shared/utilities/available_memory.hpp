#pragma once

#include <cstdint>
#include <filesystem>

namespace egang {

// The bytes that this process could still take without swapping: MemAvailable, or less where a
// cgroup has less left. The page cache counts as free. UINT64_MAX if nothing says. Files are read
// below `root`.
uint64_t available_memory(const std::filesystem::path& root = "/");

// This process's, as the kernel counts it.
uint64_t resident_memory();

// The share of the last ten seconds in which some task on the machine waited for memory. It is 0
// where the kernel has no PSI.
double memory_pressure(const std::filesystem::path& root = "/");

}  // namespace egang
