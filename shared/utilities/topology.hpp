#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "shared/utilities/cpu_set.hpp"

namespace egang {

struct Cpu {
  uint32_t number;  // the kernel's
  uint32_t core;    // shared by SMT siblings
  uint32_t cache;   // its last-level cache, counted from 0
  uint32_t speed;   // higher on a faster kind of core
  uint32_t node;    // the kernel's number of its NUMA node
};

// In rising order of number.
using Topology = std::vector<Cpu>;

// Every online CPU, also those outside the caller's cpuset. Throws Error if hwloc fails.
Topology machine_topology();

// A machine in hwloc's synthetic notation, such as "package:2 l3:1 core:4 pu:2".
Topology synthetic_topology(const std::string& description);

// Has the kernel deal untouched memory out, page by page, to the NUMA nodes whose CPUs this process
// may use, so that all their memory controllers serve it. It leaves the memory alone on a machine
// with one node, under a memory policy that the user has set, and where the kernel refuses.
void spread_over_nodes(std::span<std::byte> memory);

CpuSet cpus_of(const Topology& topology);
uint32_t count_cores(const Topology& topology, const CpuSet& among);

// The CPUs that are never lent unless the user says otherwise: the first quarter of the cores,
// rounded up, with all their threads. Of a single core it is one thread, so that one can be lent.
CpuSet default_reserve(const Topology& topology, const CpuSet& among);

}  // namespace egang
