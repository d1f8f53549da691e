// AMX for the types with a scale for each 32 columns. One tile product gives a block's dot products
// for 16 tokens and 16 rows, and vector registers then scale them.
#pragma once

#include <array>

#include "engine/kernels/avx512/amx_tiles.hpp"
#include "engine/kernels/generic/staged.hpp"

namespace egang::amx {

// Tile registers are not renamed, so two products in flight need a set of three each.
struct TileSet {
  int dots;
  int activations;
  int weights;
};
constexpr std::array<TileSet, 2> kSets{{{0, 1, 2}, {3, 4, 5}}};

constexpr TileShapes kBlockShapes = [] {
  TileShapes shapes;
  for (const TileSet set : kSets) {
    shapes.rows[set.dots] = kTileTokens;
    shapes.row_bytes[set.dots] = kRowBytes;
    shapes.rows[set.activations] = kTileTokens;
    shapes.row_bytes[set.activations] = kBlockColumns;
    shapes.rows[set.weights] = kFoursPerBlock;
    shapes.row_bytes[set.weights] = kRowBytes;
  }
  return shapes;
}();

template <typename V, size_t Set>
void multiply_block(const LaneQuants<8>& quants, Input input, Dots<V, kTileTokens>& out) {
  constexpr TileSet kSet = kSets[Set];
  _tile_zero(kSet.dots);
  _tile_loadd(kSet.activations, input.blocks->quants.data(),
              input.columns / kBlockColumns * sizeof(QuantizedBlock));
  _tile_loadd(kSet.weights, &quants, kRowBytes);
  // The quants of the narrower types are below 128, so they can pass for signed too.
  _tile_dpbssd(kSet.dots, kSet.activations, kSet.weights);
  _tile_stored(kSet.dots, out.data(), kRowBytes);
}

// Scaling lags two blocks behind, so that it never waits for a tile to be stored.
template <typename V, Form F>
[[gnu::flatten]] void pass_tile(generic::Stage<V, F>& stage, Input input, float* out,
                                size_t out_stride) {
  constexpr size_t kLag = 2;
  constexpr size_t kPrefetchedLines = 4;
  std::array<Dots<V, kTileTokens>, 2 * kLag> ring;
  Sums<V, kTileTokens> sums{};
  if (stage.continues) {
    unroll<kTileTokens>([&](uint32_t token) { sums[token] = V::load(out + token * out_stride); });
  }
  for (size_t index = 0; index < stage.count + kLag; ++index) {
    if (index < stage.count) {
      const LaneQuants<8>& quants = stage.blocks[index].quants;
      if (index % 2 == 0) {
        multiply_block<V, 0>(quants, input.from_block(index), ring[index % ring.size()]);
      } else {
        multiply_block<V, 1>(quants, input.from_block(index), ring[index % ring.size()]);
      }
    }
    for (size_t line = 0; line < kPrefetchedLines && stage.upcoming < stage.upcoming_end; ++line) {
      __builtin_prefetch(stage.upcoming, 0, 2);
      stage.upcoming += kCacheLineBytes;
    }
    if (index >= kLag) {
      const size_t ready = index - kLag;
      const Input columns = input.from_block(ready);
      const auto centred = [&](uint32_t token) {
        return V::add(ring[ready % ring.size()][token],
                      V::splat_int(offset_of<F>(columns.block_of(token))));
      };
      add_scaled<V, F>(centred, stage.blocks[ready].factors, columns, sums);
    }
  }
  unroll<kTileTokens>([&](uint32_t token) { V::store(sums[token], out + token * out_stride); });
}

template <typename V, Form F>
void pass_tiles(generic::Stage<V, F>& stage, Input input, uint32_t tokens, float* out,
                size_t out_stride) {
  for (uint32_t token = 0; token < tokens; token += kTileTokens) {
    pass_tile<V, F>(stage, input.from_token(token), out + token * out_stride, out_stride);
  }
}

// `tokens` is a multiple of kTileTokens.
template <typename V, typename Type>
void multiply_blocks(const typename Type::Packed* weights, uint32_t tiles, Input input,
                     uint32_t tokens, float* out, size_t out_stride) {
  const HeldTiles held(kBlockShapes);
  generic::multiply_staged<V, Type, pass_tiles<V, Type::kForm>>(weights, tiles, input, tokens, out,
                                                                out_stride);
}

}  // namespace egang::amx
