#include "shared/utilities/cpu_ticks.hpp"

#include <fstream>
#include <sstream>

#include "shared/utilities/cpu_set.hpp"

namespace egang {

std::map<size_t, CpuTicks> read_cpu_ticks() {
  constexpr int kIdle = 3;
  constexpr int kIoWait = 4;
  constexpr int kColumns = 8;  // the later ones are counted in these
  std::map<size_t, CpuTicks> cpus;
  std::ifstream file("/proc/stat");
  for (std::string line; std::getline(file, line) && line.starts_with("cpu");) {
    std::istringstream columns(line.substr(3));
    size_t cpu = 0;
    if (line[3] == ' ' || !(columns >> cpu) || cpu >= CpuSet().size()) {
      continue;
    }
    uint64_t ticks = 0;
    for (int column = 0; column < kColumns && columns >> ticks; ++column) {
      cpus[cpu].all += ticks;
      cpus[cpu].busy += column == kIdle || column == kIoWait ? 0 : ticks;
    }
  }
  return cpus;
}

}  // namespace egang
