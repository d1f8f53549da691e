// What the running kernel says about sched_ext.
#pragma once

#include <unistd.h>

#include <fstream>
#include <string>

namespace egang {

inline bool kernel_has_sched_ext() {
  return access("/sys/kernel/sched_ext", F_OK) == 0;
}

// The name of the sched_ext scheduler that is loaded, or nothing.
inline std::string loaded_scheduler() {
  std::string name;
  std::ifstream("/sys/kernel/sched_ext/root/ops") >> name;
  return name;
}

}  // namespace egang
