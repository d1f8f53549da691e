// Which worker goes on which CPU.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/gang/lender.hpp"
#include "shared/utilities/topology.hpp"

namespace egang {

struct CpuOffer {
  CpuSet lendable;
  CpuSet reserved;  // where a worker may help
  Tenure helper_tenure = Tenure::kHelper;
  Admission admission{};
};

// The offered CPUs, best first: one of each physical core before any sibling, lendable before
// reserved, fast before slow, and one NUMA node and one cache filled before the next. The node with
// the most lendable CPUs comes first, since a barrier between nodes costs more than one inside a
// node.
std::vector<uint16_t> rank_cpus(const Topology& topology, const CpuOffer& offer);

// Gives each slot in turn the best free CPU that its affinity allows, if one is left and admitted.
Seating seat_workers(const Topology& topology, CpuOffer offer, std::span<const CpuSet> affinities);

std::vector<CpuSet> affinities_of(std::span<const pid_t> workers);

}  // namespace egang
