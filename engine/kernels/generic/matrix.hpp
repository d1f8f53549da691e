// A packed matrix times rows of activations.
#pragma once

#include "engine/kernels/generic/dots.hpp"
#include "engine/kernels/kernels.hpp"

namespace egang::generic {

constexpr size_t kCacheLineBytes = 64;

// One tile times `Tokens` tokens, with the sums in registers.
template <typename V, typename Type, size_t Tokens>
[[gnu::flatten]] void multiply_registers(const typename Type::Packed* tile, Input input, float* out,
                                         size_t out_stride) {
  Sums<V, Tokens> sums{};
  for (size_t block = 0; block < input.columns / Type::kColumns; ++block) {
    const auto* ahead = reinterpret_cast<const std::byte*>(&tile[block]) + kPrefetchBytes;
    unroll<(sizeof(*tile) + kCacheLineBytes - 1) / kCacheLineBytes>(
        [&](uint32_t line) { __builtin_prefetch(ahead + line * kCacheLineBytes); });
    const Input columns = input.from_block(block * (Type::kColumns / kBlockColumns));
    Type::template accumulate<V, Tokens>(tile[block], columns, sums);
  }
  unroll<Tokens>([&](uint32_t token) { V::store(sums[token], out + token * out_stride); });
}

template <typename V, typename Type, size_t Tokens>
void multiply_tile(const typename Type::Packed* tile, Input input, uint32_t tokens, float* out,
                   size_t out_stride) {
  for (; tokens >= Tokens; tokens -= Tokens) {
    multiply_registers<V, Type, Tokens>(tile, input, out, out_stride);
    input = input.from_token(Tokens);
    out += Tokens * out_stride;
  }
  if constexpr (Tokens > 1) {
    multiply_tile<V, Type, Tokens / 2>(tile, input, tokens, out, out_stride);
  }
}

template <typename V, typename Type>
void multiply(const std::byte* weights, uint32_t tiles, Input input, uint32_t tokens, float* out,
              size_t out_stride) {
  const auto* blocks = reinterpret_cast<const typename Type::Packed*>(weights);
  for (size_t tile = 0; tile < tiles; ++tile) {
    multiply_tile<V, Type, V::kTokens>(blocks + tile * (input.columns / Type::kColumns), input,
                                       tokens, out + tile * kLanes, out_stride);
  }
}

}  // namespace egang::generic
