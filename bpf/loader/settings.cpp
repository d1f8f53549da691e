#include "bpf/loader/settings.hpp"

#include <algorithm>
#include <ctime>

#include "shared/error.hpp"

namespace egang {
namespace {

// The coarse clock moves once in each scheduler tick.
uint32_t tick_ns() {
  timespec resolution{};
  clock_getres(CLOCK_MONOTONIC_COARSE, &resolution);
  return resolution.tv_nsec;
}

void assign_roles(egang_config& config, const SchedulerSettings& settings,
                  const Topology& topology) {
  const CpuSet online = cpus_of(topology);
  const uint32_t first = topology.front().number;
  CpuSet kept = settings.static_cpus & online;
  if (kept == online) {
    kept.reset(first);
  }
  CpuSet reserved = settings.reserved.value_or(CpuSet()) & online;
  if (reserved.none() && (!settings.reserved || settings.reserved->any())) {
    reserved.set(first);
  }
  for (const Cpu& cpu : topology) {
    if (settings.static_cpus.any()) {
      config.cpu[cpu.number].role = kept[cpu.number] ? EGANG_STATIC : EGANG_GENERAL;
    } else {
      config.cpu[cpu.number].role = reserved[cpu.number] ? EGANG_RESERVED : EGANG_LENDABLE;
    }
  }
  config.static_cpus = kept.count();
}

}  // namespace

void check_settings(const SchedulerSettings& settings, const Topology& topology) {
  const CpuSet online = cpus_of(topology);
  const CpuSet reserved = settings.reserved.value_or(CpuSet());
  if (const CpuSet missing = (reserved | settings.static_cpus) & ~online; missing.any()) {
    throw Error("CPU {} is not online. This machine has {}", format_cpu_list(missing),
                format_cpu_list(online));
  }
  if (const CpuSet both = reserved & settings.static_cpus; both.any()) {
    throw Error("CPU {} cannot be both reserved and static", format_cpu_list(both));
  }
  if (settings.static_cpus == online) {
    throw Error("--static {} leaves no CPU for other tasks", format_cpu_list(online));
  }
}

egang_config make_config(const SchedulerSettings& settings, const Topology& topology) {
  egang_config config{};
  config.cpus = topology.back().number + 1;
  config.online_cpus = topology.size();
  config.overload_ns =
      std::min<std::chrono::nanoseconds>(std::chrono::seconds(5), settings.watchdog / 2).count();
  config.tick_ns = tick_ns();
  config.slice_ns = std::chrono::nanoseconds(settings.slice).count();
  config.grace_ns = std::chrono::nanoseconds(settings.grace).count();
  config.pinned_percent = settings.pinned_percent;
  config.smt = count_cores(topology, cpus_of(topology)) < topology.size() ? 1 : 0;
  config.acquire_by_preempting = settings.acquire_by_preempting ? 1 : 0;
  for (uint32_t cpu = 0; cpu < EGANG_MAX_CPUS; ++cpu) {
    config.cpu[cpu].next_in_cache = cpu;
  }
  for (size_t index = 0; index < topology.size(); ++index) {
    const Cpu& cpu = topology[index];
    size_t next = (index + 1) % topology.size();
    while (topology[next].cache != cpu.cache) {
      next = (next + 1) % topology.size();
    }
    config.cpu[cpu.number].cache = cpu.cache;
    config.cpu[cpu.number].next_in_cache = topology[next].number;
    config.caches = std::max(config.caches, cpu.cache + 1);
  }
  assign_roles(config, settings, topology);
  return config;
}

CpuSet cpus_with_role(const egang_config& config, egang_role role) {
  CpuSet cpus;
  for (size_t cpu = 0; cpu < config.cpus; ++cpu) {
    cpus[cpu] = config.cpu[cpu].role == role;
  }
  return cpus;
}

}  // namespace egang
