// A matrix of super-blocks times rows of activations. For a few tokens the weights are unpacked in
// registers. For more, each super-block is unpacked once into a stage, and all tokens pass over it.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "engine/kernels/generic/prefetcher.hpp"
#include "engine/kernels/generic/super_dots.hpp"
#include "engine/kernels/kernels.hpp"

namespace egang::generic {

template <typename V, typename Type, size_t Tokens, size_t Tiles = 1>
[[gnu::flatten]] void multiply_super_registers(const typename Type::Packed* weights, Input input,
                                               float* out, size_t out_stride) {
  constexpr size_t kPartBytes = sizeof(*weights) / kParts;
  // A super-block's scales come first and are all read at once, so each stream needs a long lead.
  constexpr size_t kLead = std::max<size_t>(V::kLead / Tiles, Tokens == 1 ? 1280 : 1792);
  const size_t blocks = input.columns / kSuperBlockColumns;
  std::array<Sums<V, Tokens>, Tiles> sums{};
  for (size_t index = 0; index < blocks; ++index) {
    const QuantizedSuperBlock* columns = input.tokens_of(index);
    const auto packed = [&]<size_t... Tile>(std::index_sequence<Tile...>) {
      return std::array{PackedSuperBlock<V, Type>(weights[Tile * blocks + index])...};
    }(std::make_index_sequence<Tiles>{});
    std::array<Dots<V, Tokens>, Tiles> totals{};
#pragma GCC unroll 1
    for (size_t part = 0; part < kParts; ++part) {
      unroll<Tiles>([&](size_t tile) __attribute__((always_inline)) {
        const auto* ahead = reinterpret_cast<const std::byte*>(&weights[tile * blocks + index]) +
                            part * kPartBytes + kLead;
        unroll<(kPartBytes + kCacheLineBytes - 1) / kCacheLineBytes>(
            [&](uint32_t line) { __builtin_prefetch(ahead + line * kCacheLineBytes); });
        add_part<V, Type::kSuperForm>(packed[tile], columns, part, totals[tile]);
      });
    }
    unroll<Tiles>([&](size_t tile) __attribute__((always_inline)) {
      add_totals<V, Type::kSuperForm>(packed[tile], columns, totals[tile], sums[tile].data());
    });
  }
  unroll<Tiles>([&](size_t tile) {
    unroll<Tokens>([&](uint32_t token) {
      V::store(sums[tile][token], out + tile * kLanes + token * out_stride);
    });
  });
}

// One pass over a tile, for any number of tokens up to Tokens.
template <typename V, typename Type, size_t Tokens>
void multiply_super_tile(const typename Type::Packed* tile, Input input, uint32_t tokens,
                         float* out, size_t out_stride) {
  if (tokens == Tokens) {
    multiply_super_registers<V, Type, Tokens>(tile, input, out, out_stride);
  } else if constexpr (Tokens > 1) {
    multiply_super_tile<V, Type, Tokens - 1>(tile, input, tokens, out, out_stride);
  }
}

// Has what PackedSuperBlock has, all unpacked.
template <typename V, SuperForm F>
struct alignas(kCacheLineBytes) SuperStage {
  template <typename Weights>
  [[gnu::always_inline]] void fill(const Weights& weights) {
#pragma GCC unroll 1
    for (uint32_t part = 0; part < kParts; ++part) {
      unroll<kFoursPerBlock>(
          [&](uint32_t four) { fours[part][four] = weights.quants(part, four); });
    }
    unroll<F.groups>([&](uint32_t group) { group_scales[group] = weights.group_scale(group); });
    float_scales = weights.scales();
  }

  V::Ints quants(uint32_t part, uint32_t four) const { return fours[part][four]; }
  V::Ints group_scale(uint32_t group) const { return group_scales[group]; }
  const SuperScales<V, F>& scales() const { return float_scales; }

  std::array<std::array<typename V::Ints, kFoursPerBlock>, kParts> fours;
  std::array<typename V::Ints, F.groups> group_scales;
  SuperScales<V, F> float_scales;
};

template <typename V, SuperForm F, size_t Tokens = V::kSuperTokens>
[[gnu::flatten, gnu::noinline]] void pass_super_stage(const SuperStage<V, F>& stage,
                                                      const QuantizedSuperBlock* input,
                                                      uint32_t tokens, typename V::Floats* sums,
                                                      Prefetcher prefetcher) {
  for (; tokens >= Tokens; tokens -= Tokens, input += Tokens, sums += Tokens) {
    // The stage is to be read in each pass. A compiler would otherwise copy parts of it first.
    asm("" ::: "memory");
    Dots<V, Tokens> totals{};
#pragma GCC unroll 1
    for (size_t part = 0; part < kParts; ++part) {
      prefetcher.advance();
      add_part<V, F>(stage, input, part, totals);
    }
    add_totals<V, F>(stage, input, totals, sums);
  }
  if constexpr (Tokens > 1) {
    if (tokens > 0) {
      pass_super_stage<V, F, std::bit_floor(Tokens - 1)>(stage, input, tokens, sums, prefetcher);
    }
  }
}

// Sums the products of a tile's super-blocks, of which weights(index) gives one. Meanwhile it
// prefetches from `upcoming`, so many bytes for each super-block.
template <typename V, SuperForm F, auto Pass = pass_super_stage<V, F>, typename GetWeights>
[[gnu::flatten]] void multiply_super_staged(GetWeights weights, const std::byte* upcoming,
                                            size_t bytes, Input input, uint32_t tokens, float* out,
                                            size_t out_stride) {
  const size_t steps = size_t{kParts} * ((tokens + V::kSuperTokens - 1) / V::kSuperTokens);
  const size_t step = (bytes + steps - 1) / steps;
  SuperStage<V, F> stage;
  // Rows of `out` may all fall into one set of the cache.
  std::array<typename V::Floats, kMaxKernelTokens> sums;
  std::fill_n(sums.begin(), tokens, V::splat(0));
  for (size_t index = 0; index < input.columns / kSuperBlockColumns; ++index) {
    stage.fill(weights(index));
    Pass(stage, input.tokens_of(index), tokens, sums.data(), {upcoming + index * bytes, step});
  }
  for (uint32_t token = 0; token < tokens; ++token) {
    V::store(sums[token], out + token * out_stride);
  }
}

template <typename V, typename Type, auto Pass = pass_super_stage<V, Type::kSuperForm>>
void stage_super_tile(const typename Type::Packed* tile, Input input, uint32_t tokens, float* out,
                      size_t out_stride) {
  static_assert(2 * sizeof(*tile) <= kPrefetchBytes);
  multiply_super_staged<V, Type::kSuperForm, Pass>(
      [tile](size_t index) { return PackedSuperBlock<V, Type>(tile[index]); },
      reinterpret_cast<const std::byte*>(tile + 2), sizeof(*tile), input, tokens, out, out_stride);
}

// Up to Tokens tokens have no stage.
template <typename V, typename Type, size_t Tokens = V::kTokens>
void multiply_super_blocks(const std::byte* weights, uint32_t tiles, Input input, uint32_t tokens,
                           float* out, size_t out_stride) {
  const auto* blocks = reinterpret_cast<const typename Type::Packed*>(weights);
  const size_t per_tile = input.columns / kSuperBlockColumns;
  size_t tile = 0;
  if (tokens == 1 && per_tile * sizeof(*blocks) >= kPairedTileBytes && V::kLead < kPrefetchBytes) {
    for (; tile + 2 <= tiles; tile += 2) {
      multiply_super_registers<V, Type, 1, 2>(blocks + tile * per_tile, input, out + tile * kLanes,
                                              0);
    }
  }
  const auto multiply_tile =
      tokens <= Tokens ? multiply_super_tile<V, Type, Tokens> : stage_super_tile<V, Type>;
  for (; tile < tiles; ++tile) {
    multiply_tile(blocks + tile * per_tile, input, tokens, out + tile * kLanes, out_stride);
  }
}

}  // namespace egang::generic
