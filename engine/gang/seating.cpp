#include "engine/gang/seating.hpp"

#include <algorithm>
#include <bit>
#include <map>
#include <set>
#include <tuple>
#include <utility>

namespace egang {

std::vector<uint16_t> rank_cpus(const Topology& topology, const CpuOffer& offer) {
  // A reserved CPU stands for its core, since its sibling would compete with the tenants there.
  std::vector<Cpu> offered;
  for (const CpuSet& kind : {offer.reserved, offer.lendable}) {
    std::ranges::copy_if(topology, std::back_inserter(offered),
                         [&](const Cpu& cpu) { return kind[cpu.number]; });
  }
  std::map<uint32_t, int64_t> lendable_by_node;
  for (const Cpu& cpu : offered) {
    lendable_by_node[cpu.node] += offer.lendable[cpu.number] ? 1 : 0;
  }
  std::set<uint32_t> cores;
  std::vector<std::tuple<bool, bool, int64_t, int64_t, uint32_t, uint32_t, uint16_t>> keys;
  for (const Cpu& cpu : offered) {
    const bool sibling = !cores.insert(cpu.core).second;
    keys.emplace_back(sibling, offer.reserved[cpu.number], -int64_t{cpu.speed},
                      -lendable_by_node[cpu.node], cpu.node, cpu.cache, cpu.number);
  }
  std::ranges::sort(keys);

  std::vector<uint16_t> ranked;
  ranked.reserve(keys.size());
  for (const auto& key : keys) {
    ranked.push_back(std::get<uint16_t>(key));
  }
  // Helpers alone make no gang.
  const auto lent = std::ranges::find_if(ranked, [&](uint16_t cpu) { return offer.lendable[cpu]; });
  if (lent != ranked.end()) {
    std::rotate(ranked.begin(), lent, lent + 1);
  }
  return ranked;
}

Seating seat_workers(const Topology& topology, CpuOffer offer, std::span<const CpuSet> affinities) {
  CpuSet usable;
  for (const CpuSet& affinity : affinities) {
    usable |= affinity;
  }
  offer.lendable &= usable;
  offer.reserved &= usable;
  std::vector<uint16_t> vacant = rank_cpus(topology, offer);

  const size_t quota =
      (offer.admission.trust * offer.lendable.count() + kFullTrust - 1) / kFullTrust;

  Seating seating;
  for (uint32_t slot = 0; slot < affinities.size(); ++slot) {
    const bool may_borrow = std::cmp_less(std::popcount(seating.lent()), quota);
    const auto seat = std::ranges::find_if(vacant, [&](uint16_t cpu) {
      return affinities[slot][cpu] && (offer.lendable[cpu] ? may_borrow : offer.admission.helpers);
    });
    if (seat == vacant.end()) {
      continue;
    }
    seating.seated |= slot_bit(slot);
    seating.lines[slot] = *seat;
    seating.tenures[slot] = offer.lendable[*seat] ? Tenure::kLent : offer.helper_tenure;
    vacant.erase(seat);
  }
  seating.preferred = seating.seated;
  return seating;
}

std::vector<CpuSet> affinities_of(std::span<const pid_t> workers) {
  std::vector<CpuSet> affinities(workers.size());
  std::ranges::transform(workers, affinities.begin(), affinity_of);
  return affinities;
}

}  // namespace egang
