#pragma once

#include <chrono>
#include <optional>
#include <string>

#include "bpf/loader/settings.hpp"

namespace egang {

struct ServiceOptions {
  SchedulerSettings scheduler;
  std::optional<std::string> group;
  std::chrono::milliseconds stats_period{0};  // 0: print none
};

// Keeps the scheduler loaded until SIGINT, SIGTERM, SIGHUP or SysRq-S. It loads it again after
// hotplug and after an ejection. Throws Error where it cannot load, or is ejected at once.
void run_service(const ServiceOptions& options);

}  // namespace egang
