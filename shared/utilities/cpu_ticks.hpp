#pragma once

#include <cstddef>
#include <cstdint>
#include <map>

namespace egang {

struct CpuTicks {
  uint64_t busy = 0;  // with what a hypervisor took
  uint64_t all = 0;
};

// Of each CPU that is online, since the machine started.
std::map<size_t, CpuTicks> read_cpu_ticks();

}  // namespace egang
