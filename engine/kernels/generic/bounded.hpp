// Q8_0 times bounded blocks, for a CPU whose products of bytes go by way of 16-bit sums.
//
// Such a sum takes two products, which can saturate it. With neighbours that add up to ±128 at most
// they cannot, even if the weights are 128 too high. That saves moving the weights' signs to the
// activations, which is a third of the work.
#pragma once

#include "engine/kernels/generic/dots.hpp"
#include "engine/kernels/generic/prefetcher.hpp"
#include "engine/kernels/types/q8_0.hpp"

namespace egang::generic {

constexpr uint32_t kBoundedTokens = 4;

template <typename V, size_t Tokens>
[[gnu::flatten]] void multiply_bounded_registers(const Q8Type0::Packed* weights, Input input,
                                                 Prefetcher& ahead, float* out, size_t out_stride) {
  const auto signs = V::splat_int(static_cast<int32_t>(0x80 * kEveryByte));
  Sums<V, Tokens> sums{};
  for (size_t index = 0; index < input.columns / kBlockColumns; ++index) {
    const Input columns = input.from_block(index);
    ahead.advance();
    Dots<V, Tokens> dots;
    unroll<Tokens>([&](uint32_t token) {
      dots[token] =
          splat_four<V>(reinterpret_cast<const int8_t*>(&columns.block_of(token).byte_offset), 0);
    });
    unroll<kFoursPerBlock>([&](uint32_t four) {
      const auto raised = V::toggle(weights[index].quants.template bytes<V>(four), signs);
      take_steps<V>(dots, [&](uint32_t token) {
        return V::add(dots[token],
                      V::widen(V::dot2(raised, splat_four<V>(columns, token, four)), 1));
      });
    });
    add_scaled<V, Q8Type0::kForm>([&](uint32_t token) { return dots[token]; },
                                  Q8Type0::factors<V>(weights[index]), columns, sums);
  }
  unroll<Tokens>([&](uint32_t token) { V::store(sums[token], out + token * out_stride); });
}

template <typename V, size_t Tokens = kBoundedTokens>
void pass_bounded(const Q8Type0::Packed* tile, Input input, uint32_t tokens, Prefetcher& ahead,
                  float* out, size_t out_stride) {
  if (tokens >= Tokens) {
    multiply_bounded_registers<V, Tokens>(tile, input, ahead, out, out_stride);
  } else if constexpr (Tokens > 1) {
    pass_bounded<V, Tokens - 1>(tile, input, tokens, ahead, out, out_stride);
  }
}

template <typename V>
void multiply_bounded(const std::byte* weights, uint32_t tiles, Input input, uint32_t tokens,
                      float* out, size_t out_stride) {
  const size_t blocks = input.columns / kBlockColumns;
  const auto* tile = reinterpret_cast<const Q8Type0::Packed*>(weights);
  const size_t passes = (tokens + kBoundedTokens - 1) / kBoundedTokens;
  for (size_t index = 0; index < tiles; ++index, tile += blocks) {
    // The passes over this tile share the fetching of the next.
    Prefetcher ahead{reinterpret_cast<const std::byte*>(tile + blocks),
                     (sizeof(*tile) + passes - 1) / passes};
    for (uint32_t token = 0; token < tokens; token += kBoundedTokens) {
      pass_bounded<V>(tile, input.from_token(token), tokens - token, ahead,
                      out + index * kLanes + token * out_stride, out_stride);
    }
  }
}

}  // namespace egang::generic
