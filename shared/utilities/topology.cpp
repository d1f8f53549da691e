#include "shared/utilities/topology.hpp"

#include <hwloc.h>

#include <algorithm>
#include <cerrno>
#include <map>
#include <memory>
#include <set>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

using Hwloc = std::unique_ptr<hwloc_topology, decltype(&hwloc_topology_destroy)>;
using Bitmap = std::unique_ptr<hwloc_bitmap_s, decltype(&hwloc_bitmap_free)>;

Hwloc start_hwloc() {
  hwloc_topology_t topology = nullptr;
  if (hwloc_topology_init(&topology) != 0) {
    throw Error("cannot start hwloc: {}", errno_text(errno));
  }
  return {topology, hwloc_topology_destroy};
}

// The outermost cache, or the package where the firmware describes none.
hwloc_obj_t last_level_cache(hwloc_obj_t unit) {
  hwloc_obj_t found = nullptr;
  for (hwloc_obj_t above = unit->parent; above != nullptr; above = above->parent) {
    if (hwloc_obj_type_is_dcache(above->type) != 0 ||
        (found == nullptr && above->type == HWLOC_OBJ_PACKAGE)) {
      found = above;
    }
  }
  return found;
}

uint32_t speed_of(hwloc_topology_t topology, hwloc_obj_t unit) {
  const int kind = hwloc_cpukinds_get_by_cpuset(topology, unit->cpuset, 0);
  int efficiency = 0;
  if (kind >= 0) {
    hwloc_cpukinds_get_info(topology, kind, nullptr, &efficiency, nullptr, nullptr, 0);
  }
  return std::max(efficiency, 0);
}

// A CPU's first node is its ordinary memory. Any other is of a special kind, such as CXL.
uint32_t node_of(hwloc_obj_t unit) {
  return std::max(hwloc_bitmap_first(unit->nodeset), 0);
}

uint32_t index_of(std::map<hwloc_obj_t, uint32_t>& known, hwloc_obj_t object) {
  return known.emplace(object, known.size()).first->second;
}

Topology load(hwloc_topology_t topology) {
  if (hwloc_topology_load(topology) != 0) {
    throw Error("cannot read the CPU topology: {}", errno_text(errno));
  }
  Topology cpus;
  std::map<hwloc_obj_t, uint32_t> cores;
  std::map<hwloc_obj_t, uint32_t> caches;
  hwloc_obj_t unit = nullptr;
  while ((unit = hwloc_get_next_obj_by_type(topology, HWLOC_OBJ_PU, unit)) != nullptr) {
    if (unit->os_index >= EGANG_MAX_CPUS) {
      continue;
    }
    hwloc_obj_t core = hwloc_get_ancestor_obj_by_type(topology, HWLOC_OBJ_CORE, unit);
    cpus.push_back({.number = unit->os_index,
                    .core = index_of(cores, core != nullptr ? core : unit),
                    .cache = index_of(caches, last_level_cache(unit)),
                    .speed = speed_of(topology, unit),
                    .node = node_of(unit)});
  }
  std::ranges::sort(cpus, {}, &Cpu::number);
  return cpus;
}

}  // namespace

Topology machine_topology() {
  const Hwloc topology = start_hwloc();
  // Visiting each CPU would hang behind a real-time hog.
  hwloc_topology_set_flags(topology.get(), HWLOC_TOPOLOGY_FLAG_INCLUDE_DISALLOWED |
                                               HWLOC_TOPOLOGY_FLAG_DONT_CHANGE_BINDING);
  return load(topology.get());
}

Topology synthetic_topology(const std::string& description) {
  const Hwloc topology = start_hwloc();
  if (hwloc_topology_set_synthetic(topology.get(), description.c_str()) != 0) {
    throw Error("\"{}\" does not describe a machine to hwloc", description);
  }
  return load(topology.get());
}

void spread_over_nodes(std::span<std::byte> memory) {
  const Hwloc machine = start_hwloc();
  hwloc_topology_set_flags(machine.get(), HWLOC_TOPOLOGY_FLAG_DONT_CHANGE_BINDING);
  const Bitmap set(hwloc_bitmap_alloc(), hwloc_bitmap_free);
  hwloc_membind_policy_t policy = HWLOC_MEMBIND_MIXED;
  if (!set || hwloc_topology_load(machine.get()) != 0 ||
      hwloc_get_nbobjs_by_type(machine.get(), HWLOC_OBJ_NUMANODE) < 2 ||
      hwloc_get_membind(machine.get(), set.get(), &policy, HWLOC_MEMBIND_THREAD) != 0 ||
      policy != HWLOC_MEMBIND_FIRSTTOUCH ||
      hwloc_get_cpubind(machine.get(), set.get(), HWLOC_CPUBIND_PROCESS) != 0) {
    return;
  }
  const Bitmap nodes(hwloc_bitmap_alloc(), hwloc_bitmap_free);
  hwloc_obj_t unit = nullptr;
  while (nodes && (unit = hwloc_get_next_obj_inside_cpuset_by_type(
                       machine.get(), set.get(), HWLOC_OBJ_PU, unit)) != nullptr) {
    hwloc_bitmap_set(nodes.get(), node_of(unit));
  }
  if (nodes && hwloc_bitmap_weight(nodes.get()) > 1) {
    hwloc_set_area_membind(machine.get(), memory.data(), memory.size(), nodes.get(),
                           HWLOC_MEMBIND_INTERLEAVE, HWLOC_MEMBIND_BYNODESET);
  }
}

CpuSet cpus_of(const Topology& topology) {
  CpuSet cpus;
  for (const Cpu& cpu : topology) {
    cpus.set(cpu.number);
  }
  return cpus;
}

uint32_t count_cores(const Topology& topology, const CpuSet& among) {
  std::set<uint32_t> cores;
  for (const Cpu& cpu : topology) {
    if (among[cpu.number]) {
      cores.insert(cpu.core);
    }
  }
  return cores.size();
}

CpuSet default_reserve(const Topology& topology, const CpuSet& among) {
  const uint32_t cores = count_cores(topology, among);
  std::set<uint32_t> taken;
  CpuSet reserve;
  for (const Cpu& cpu : topology) {
    if (among[cpu.number] && (taken.size() < (cores + 3) / 4 || taken.contains(cpu.core))) {
      taken.insert(cpu.core);
      reserve.set(cpu.number);
      if (cores == 1) {
        break;
      }
    }
  }
  return reserve;
}

}  // namespace egang
