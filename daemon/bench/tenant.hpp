// An ordinary process for benchmarks, which keeps its own record of what it got done, and where.
#pragma once

#include <chrono>
#include <string>

namespace egang {

struct TenantOptions {
  std::string record;
  std::chrono::seconds lifetime{60};
  // With 0 it computes without a pause. Otherwise it only wakes, this often.
  std::chrono::microseconds period{0};
};

// Throws Error if the record cannot be made.
void run_tenant(const TenantOptions& options);

}  // namespace egang
