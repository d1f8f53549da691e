#pragma once

#include <filesystem>
#include <optional>

namespace egang {

// How many CPUs' worth of time this process's cgroups allow, if they set a limit: the tightest
// cpu.max, or cpu.cfs_quota_us under cgroup v1, from its own group up. Files are read below `root`.
std::optional<double> cpu_quota(const std::filesystem::path& root = "/");

}  // namespace egang
