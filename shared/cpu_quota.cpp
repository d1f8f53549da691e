#include "shared/cpu_quota.hpp"

#include <fstream>

#include "shared/cgroups.hpp"

namespace egang {
namespace {

namespace fs = std::filesystem;

// "max" and -1 both mean no limit.
std::optional<double> quota_in(const fs::path& group) {
  double quota = 0;
  double period = 0;
  if (std::ifstream unified(group / "cpu.max"); unified) {
    unified >> quota >> period;
  } else {
    std::ifstream(group / "cpu.cfs_quota_us") >> quota;
    std::ifstream(group / "cpu.cfs_period_us") >> period;
  }
  if (quota > 0 && period > 0) {
    return quota / period;
  }
  return std::nullopt;
}

}  // namespace

std::optional<double> cpu_quota(const fs::path& root) {
  std::optional<double> tightest;
  for (const fs::path& group : cgroups_of("cpu", root)) {
    const std::optional<double> quota = quota_in(group);
    if (quota && (!tightest || *quota < *tightest)) {
      tightest = quota;
    }
  }
  return tightest;
}

}  // namespace egang
