// A quantized matrix times many tokens. A stretch of a tile is unpacked once, into a stage that
// stays in the first-level cache, and every token then passes over it.
#pragma once

#include <algorithm>
#include <array>

#include "engine/kernels/generic/dots.hpp"

namespace egang::generic {

constexpr size_t kStagedBlocks = 24;

template <typename V, Form F>
struct alignas(kCacheLineBytes) StagedBlock {
  LaneQuants<8> quants;
  Factors<V> factors;
};

template <typename V, Form F>
struct Stage {
  std::array<StagedBlock<V, F>, kStagedBlocks> blocks;
  size_t count;
  // Whether the sums go on from those of an earlier stretch, which wait in the output.
  bool continues;
  // The weights that are staged next. They are prefetched meanwhile.
  const std::byte* upcoming;
  const std::byte* upcoming_end;
  size_t bytes_per_block;  // that a pass has to prefetch, for all passes to get through them
};

template <typename V, typename Type>
[[gnu::flatten]] void fill_stage(const typename Type::Packed* packed,
                                 Stage<V, Type::kForm>& stage) {
  for (size_t index = 0; index < stage.count; ++index) {
    stage.blocks[index].quants.template unpack<V>(packed[index].quants);
    stage.blocks[index].factors = Type::template factors<V>(packed[index]);
  }
}

template <typename V, Form F, size_t Tokens>
[[gnu::flatten]] void pass_registers(Stage<V, F>& stage, Input input, float* out,
                                     size_t out_stride) {
  Sums<V, Tokens> sums{};
  if (stage.continues) {
    unroll<Tokens>([&](uint32_t token) { sums[token] = V::load(out + token * out_stride); });
  }
  const std::byte* upcoming = stage.upcoming;
  for (size_t index = 0; index < stage.count; ++index) {
    const std::byte* const next = upcoming + stage.bytes_per_block;
#pragma GCC unroll 1
    do {
      __builtin_prefetch(upcoming, 0, 2);
      upcoming += kCacheLineBytes;
    } while (upcoming < next);
    upcoming = next;
    const StagedBlock<V, F>& block = stage.blocks[index];
    add_block<V, F>(block.quants, [&] { return block.factors; }, input.from_block(index), sums);
  }
  stage.upcoming = std::min(upcoming, stage.upcoming_end);
  unroll<Tokens>([&](uint32_t token) { V::store(sums[token], out + token * out_stride); });
}

template <typename V, Form F, size_t Tokens = V::kTokens>
void pass_tokens(Stage<V, F>& stage, Input input, uint32_t tokens, float* out, size_t out_stride) {
  for (; tokens >= Tokens; tokens -= Tokens) {
    pass_registers<V, F, Tokens>(stage, input, out, out_stride);
    input = input.from_token(Tokens);
    out += Tokens * out_stride;
  }
  if constexpr (Tokens > 1) {
    pass_tokens<V, F, Tokens / 2>(stage, input, tokens, out, out_stride);
  }
}

// Every tile takes a stretch before any takes the next, so that its activations stay in the cache.
template <typename V, typename Type, auto Pass = pass_tokens<V, Type::kForm>>
void multiply_staged(const typename Type::Packed* weights, uint32_t tiles, Input input,
                     uint32_t tokens, float* out, size_t out_stride) {
  const size_t blocks = input.columns / kBlockColumns;
  const auto packed_at = [&](size_t tile, size_t block) { return weights + tile * blocks + block; };
  Stage<V, Type::kForm> stage;
  stage.bytes_per_block = std::max(sizeof(*weights) * V::kTokens / tokens, kCacheLineBytes);
  for (size_t first = 0; first < blocks; first += kStagedBlocks) {
    stage.count = std::min(kStagedBlocks, blocks - first);
    stage.continues = first > 0;
    for (size_t tile = 0; tile < tiles; ++tile) {
      fill_stage<V, Type>(packed_at(tile, first), stage);
      const auto* next =
          tile + 1 < tiles ? packed_at(tile + 1, first) : packed_at(0, first + stage.count);
      stage.upcoming = reinterpret_cast<const std::byte*>(next);
      stage.upcoming_end = stage.upcoming + stage.count * sizeof(*next);
      Pass(stage, input.from_block(first), tokens, out + tile * kLanes, out_stride);
    }
  }
}

}  // namespace egang::generic
