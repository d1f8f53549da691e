// A matrix of words times activations that are words too.
#pragma once

#include "engine/kernels/generic/prefetcher.hpp"
#include "engine/kernels/generic/quantize.hpp"
#include "engine/kernels/types/words.hpp"

namespace egang::generic {

// With 32 registers, two tiles share each load of the activations.
template <typename V>
constexpr size_t kWordTiles = V::kTokens >= 8 ? 2 : 1;

template <typename V>
[[gnu::flatten]] void quantize_words(const float* values, uint32_t size, WordBlock* out) {
  for (const float* end = values + size; values < end; values += kBlockColumns, ++out) {
    const float range = range_of<V>(values);
    const auto factor = V::splat(kLargestWord / range);
    std::array<float, kBlockColumns> rounded;
    unroll<2>([&](size_t half) {
      V::store(V::fma(V::load(values + half * kLanes), factor, V::splat(kRounder)),
               &rounded[half * kLanes]);
    });
    for (uint32_t column = 0; column < kBlockColumns; ++column) {
      out->quants[column] = static_cast<int16_t>(std::bit_cast<int32_t>(rounded[column]));
    }
    out->scale = range / kLargestWord;
  }
}

template <typename V, size_t Tiles, size_t Tokens>
[[gnu::flatten, gnu::noinline]] void multiply_word_registers(const PackedWords* weights,
                                                             const WordBlock* words, size_t blocks,
                                                             Prefetcher& ahead, float* out,
                                                             size_t out_stride) {
  std::array<Sums<V, Tokens>, Tiles> sums{};
  for (size_t index = 0; index < blocks; ++index) {
    ahead.advance();
    std::array<Dots<V, Tokens>, Tiles> dots{};
    unroll<kBlockColumns / 2>([&](size_t pair) {
      std::array<typename V::Ints, Tiles> own;
      unroll<Tiles>([&](size_t tile) {
        own[tile] = V::load_ints(&weights[tile * blocks + index].pairs[pair]);
      });
      unroll<Tokens>([&](size_t token) {
        const int16_t* quants = &words[token * blocks + index].quants[2 * pair];
        const auto theirs = V::splat_four(reinterpret_cast<const int8_t*>(quants));
        unroll<Tiles>([&](size_t tile) {
          dots[tile][token] = V::dot_words(own[tile], theirs, dots[tile][token]);
        });
      });
    });
    unroll<Tiles>([&](size_t tile) {
      const auto scales = V::load(weights[tile * blocks + index].scales.data());
      unroll<Tokens>([&](size_t token) {
        const auto both = V::mul(scales, V::splat(words[token * blocks + index].scale));
        sums[tile][token] = V::fma(V::to_floats(dots[tile][token]), both, sums[tile][token]);
      });
    });
  }
  unroll<Tiles>([&](size_t tile) {
    unroll<Tokens>([&](size_t token) {
      V::store(sums[tile][token], out + tile * kLanes + token * out_stride);
    });
  });
}

template <typename V, size_t Tiles, size_t Tokens = V::kTokens>
void pass_words(const PackedWords* weights, Input input, uint32_t tokens, Prefetcher& ahead,
                float* out, size_t out_stride) {
  for (; tokens >= Tokens; tokens -= Tokens) {
    multiply_word_registers<V, Tiles, Tokens>(weights, input.words, input.columns / kBlockColumns,
                                              ahead, out, out_stride);
    input = input.from_token(Tokens);
    out += Tokens * out_stride;
  }
  if constexpr (Tokens > 1) {
    pass_words<V, Tiles, 1>(weights, input, tokens, ahead, out, out_stride);
  }
}

template <typename V, size_t Tiles = kWordTiles<V>>
void multiply_words(const std::byte* weights, uint32_t tiles, Input input, uint32_t tokens,
                    float* out, size_t out_stride) {
  const size_t passes = tokens / V::kTokens + tokens % V::kTokens;
  for (; tiles >= Tiles; tiles -= Tiles, out += Tiles * kLanes) {
    const auto* own = reinterpret_cast<const PackedWords*>(weights);
    weights += Tiles * input.columns / kBlockColumns * sizeof(*own);
    // The passes over these tiles share the fetching of the next.
    Prefetcher ahead{weights, (Tiles * sizeof(*own) + passes - 1) / passes};
    pass_words<V, Tiles>(own, input, tokens, ahead, out, out_stride);
  }
  if constexpr (Tiles > 1) {
    multiply_words<V, 1>(weights, tiles, input, tokens, out, out_stride);
  }
}

}  // namespace egang::generic
