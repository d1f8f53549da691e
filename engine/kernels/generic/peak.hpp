// The most that a core can multiply, for a benchmark to hold a prefill against.
#pragma once

#include "engine/kernels/generic/dots.hpp"

namespace egang::generic {

// Products of bytes and their sums, in registers alone: no load, no unpacking and no scale.
template <typename V>
[[gnu::flatten]] uint64_t multiply_at_peak(uint32_t rounds, void* scratch) {
  constexpr size_t kChains = V::kAttentionSums < 16 ? V::kAttentionSums : 16;
  auto* bytes = static_cast<std::byte*>(scratch);
  const auto weights = V::splat_four(static_cast<const int8_t*>(scratch));
  Dots<V, kChains> sums;
  unroll<kChains>(
      [&](size_t chain) { sums[chain] = V::load_ints(bytes + chain * sizeof(sums[0])); });
  for (uint32_t round = 0; round < rounds; ++round) {
    unroll<kChains>([&](size_t chain) {
      if constexpr (V::kHasDot4) {
        sums[chain] = V::dot4(weights, sums[chain], sums[chain]);
      } else {
        sums[chain] = V::add_narrow(sums[chain], V::dot2(weights, sums[chain]));
      }
    });
  }
  unroll<kChains>(
      [&](size_t chain) { V::store_ints(sums[chain], bytes + chain * sizeof(sums[0])); });
  return uint64_t{rounds} * kChains * kLanes * 4;
}

}  // namespace egang::generic
