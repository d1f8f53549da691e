#include "daemon/api/cpu_activity.hpp"

#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <map>
#include <thread>

#include "shared/utilities/cpu_ticks.hpp"

namespace egang {
namespace {

constexpr std::chrono::milliseconds kSliceLength{100};
constexpr int kSlices = 10;

// The CPU on which the thread last ran.
size_t last_cpu_of(pid_t thread) {
  constexpr int kFieldsAfterName = 37;
  std::ifstream file(fmt::format("/proc/self/task/{}/stat", thread));
  file.ignore(std::numeric_limits<std::streamsize>::max(), ')');
  std::string field;
  for (int index = 0; index < kFieldsAfterName - 1; ++index) {
    file >> field;
  }
  size_t cpu = 0;
  file >> cpu;
  return cpu;
}

// One CPU's seconds since the watch began.
struct CpuAccount {
  double lent = 0;
  double shared = 0;
  double tenants = 0;
};

}  // namespace

OrderedJson watch_cpus(const Engine& engine, const std::function<void()>& check) {
  const double tick = 1.0 / static_cast<double>(::sysconf(_SC_CLK_TCK));
  const CpuSet ours = affinity_of(0);
  const std::map<size_t, CpuTicks> first = read_cpu_ticks();
  std::vector<WorkerStatus> workers = engine.workers();
  std::map<size_t, CpuAccount> accounts;
  std::map<size_t, OrderedJson> rows;
  Clock::time_point time = Clock::now();
  for (int slice = 0; slice < kSlices; ++slice) {
    check();
    std::this_thread::sleep_until(time + kSliceLength);
    const Clock::time_point began = std::exchange(time, Clock::now());
    const double length = std::chrono::duration<double>(time - began).count();
    std::map<size_t, CpuAccount> before = accounts;
    const std::vector<WorkerStatus> earlier = std::exchange(workers, engine.workers());
    for (size_t slot = 0; slot < workers.size(); ++slot) {
      const WorkerStatus& worker = workers[slot];
      if (const std::chrono::duration<double> ran = worker.cpu_time - earlier[slot].cpu_time;
          ran.count() > 0) {
        CpuAccount& account = accounts[last_cpu_of(worker.thread)];
        (worker.tenure == Tenure::kLent ? account.lent : account.shared) += ran.count();
      }
    }
    for (const auto& [cpu, ticks] : read_cpu_ticks()) {
      if (!ours.test(cpu) || !first.contains(cpu)) {
        continue;
      }
      // The kernel counts in whole ticks, so the first one beyond the gang's time proves nothing.
      CpuAccount& now = accounts[cpu];
      const double gang = now.lent + now.shared;
      const double busy = static_cast<double>(ticks.busy - first.at(cpu).busy) * tick;
      // What does not fit in this slice goes into the next.
      const double room = length - (gang - before[cpu].lent - before[cpu].shared);
      now.tenants +=
          std::clamp(busy - gang - (gang > 0 ? tick : 0) - now.tenants, 0.0, std::max(room, 0.0));
      OrderedJson& row = rows[cpu];
      row["cpu"] = cpu;
      long left = 100;
      for (const auto& [name, part] :
           {std::pair("lent", &CpuAccount::lent), std::pair("shared", &CpuAccount::shared),
            std::pair("tenants", &CpuAccount::tenants)}) {
        const long percent =
            std::min(std::lround(100 * (now.*part - before[cpu].*part) / length), left);
        row[name].push_back(percent);
        left -= percent;
      }
    }
  }
  OrderedJson cpus = OrderedJson::array();
  for (auto& [cpu, row] : rows) {
    cpus.push_back(std::move(row));
  }
  return {{"slice_ms", kSliceLength.count()}, {"cpus", std::move(cpus)}};
}

}  // namespace egang
