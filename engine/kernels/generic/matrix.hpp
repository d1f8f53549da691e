// A matrix of floats, or of blocks with a scale each, times rows of activations.
#pragma once

#include <algorithm>

#include "engine/kernels/generic/dots.hpp"
#include "engine/kernels/generic/staged.hpp"
#include "engine/kernels/kernels.hpp"

namespace egang::generic {

// `Tiles` tiles times `Tokens` tokens, with the sums in registers.
template <typename V, typename Type, size_t Tokens, size_t Tiles = 1>
[[gnu::flatten]] void multiply_registers(const typename Type::Packed* weights, Input input,
                                         float* out, size_t out_stride) {
  const size_t blocks = input.columns / kBlockColumns;
  std::array<Sums<V, Tokens>, Tiles> sums{};
  for (size_t index = 0; index < blocks; ++index) {
    const Input columns = input.from_block(index);
    unroll<Tiles>([&](size_t tile) __attribute__((always_inline)) {
      const auto& packed = weights[tile * blocks + index];
      const auto* ahead = reinterpret_cast<const std::byte*>(&packed) + V::kLead / Tiles;
      unroll<(sizeof(packed) + kCacheLineBytes - 1) / kCacheLineBytes>(
          [&](uint32_t line) { __builtin_prefetch(ahead + line * kCacheLineBytes); });
      if constexpr (HasBlocks<Type>) {
        const auto factors = [&] { return Type::template factors<V>(packed); };
        add_block<V, Type::kForm>(packed.quants, factors, columns, sums[tile]);
      } else {
        const auto floats = [&](uint32_t column) { return V::load(packed[column].data()); };
        add_float_block<V>(floats, columns, sums[tile]);
      }
    });
  }
  unroll<Tiles>([&](size_t tile) {
    unroll<Tokens>([&](uint32_t token) {
      V::store(sums[tile][token], out + tile * kLanes + token * out_stride);
    });
  });
}

template <typename V, typename Type, size_t Tokens>
void multiply_tile(const typename Type::Packed* tile, Input input, uint32_t tokens, float* out,
                   size_t out_stride) {
  for (; tokens >= Tokens; tokens -= Tokens) {
    multiply_registers<V, Type, Tokens>(tile, input, out, out_stride);
    input = input.from_token(Tokens);
    out += Tokens * out_stride;
  }
  // Three tokens have a pass of their own, since two passes would unpack the weights twice.
  if constexpr (Tokens > 1) {
    multiply_tile<V, Type, (Tokens > 4 ? Tokens / 2 : Tokens - 1)>(tile, input, tokens, out,
                                                                   out_stride);
  }
}

template <typename V, typename Type>
void multiply(const std::byte* weights, uint32_t tiles, Input input, uint32_t tokens, float* out,
              size_t out_stride) {
  const auto* blocks = reinterpret_cast<const typename Type::Packed*>(weights);
  if constexpr (HasBlocks<Type>) {
    if (tokens >= V::kStagedTokens) {
      multiply_staged<V, Type>(blocks, tiles, input, tokens, out, out_stride);
      return;
    }
  }
  constexpr size_t kTokens = HasBlocks<Type> ? std::min<size_t>(V::kTokens, 4) : V::kTokens;
  const size_t per_tile = input.columns / Type::kColumns;
  size_t tile = 0;
  if (tokens == 1 && per_tile * sizeof(*blocks) >= kPairedTileBytes) {
    for (; tile + 2 <= tiles; tile += 2) {
      multiply_registers<V, Type, 1, 2>(blocks + tile * per_tile, input, out + tile * kLanes, 0);
    }
  }
  for (; tile < tiles; ++tile) {
    multiply_tile<V, Type, kTokens>(blocks + tile * per_tile, input, tokens, out + tile * kLanes,
                                    out_stride);
  }
}

}  // namespace egang::generic
