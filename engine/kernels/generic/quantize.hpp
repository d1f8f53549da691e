// Turns a row of activations into bytes, with one scale for each block or super-block.
#pragma once

#include <array>
#include <bit>
#include <cstdint>

#include "engine/kernels/generic/exp.hpp"
#include "engine/kernels/generic/unroll.hpp"
#include "engine/kernels/input.hpp"

namespace egang::generic {

// The largest magnitude in a block. Its floor keeps the reciprocal of an all-but-zero block finite.
template <typename V>
[[gnu::always_inline]] inline float range_of(const float* values) {
  const auto magnitudes = V::max(V::abs(V::load(values)), V::abs(V::load(values + kLanes)));
  return V::highest(V::max(V::splat(0x1p-80F), magnitudes));
}

// Of 32 columns. Returns the sums of the first 16 quants and of the last 16.
template <typename V>
[[gnu::always_inline]] inline std::array<int32_t, 2> round_to_quants(const float* values,
                                                                     float factor, int8_t* out) {
  const auto round = [&](const float* half) {
    return V::add(V::fma(V::load(half), V::splat(factor), V::splat(kRounder)), V::splat(-kRounder));
  };
  return V::store_quants(round(values), round(values + kLanes), out);
}

// The sums of each two neighbours among eight quants, as four words that are each 256 too high.
template <typename V>
[[gnu::always_inline]] inline uint64_t raised_pairs(const int8_t* quants) {
  constexpr uint64_t kLowBytes = 0x00ff00ff00ff00ff;
  uint64_t eight = 0;
  __builtin_memcpy(&eight, quants, sizeof eight);
  eight ^= 0x8080808080808080;
  return (eight & kLowBytes) + (eight >> 8 & kLowBytes);
}

// Of the first two quants of each four, among 16. dot2() adds their products in one word.
template <typename V>
[[gnu::always_inline]] inline int32_t sum_of_early_pairs(const int8_t* quants) {
  const uint64_t pairs = raised_pairs<V>(quants) + raised_pairs<V>(quants + 8);
  return static_cast<uint16_t>(pairs + (pairs >> 32)) - 8 * 128;
}

template <typename V>
[[gnu::always_inline]] inline int32_t sum_of_eight(const int8_t* quants) {
  return static_cast<int32_t>(raised_pairs<V>(quants) * 0x0001000100010001 >> 48) - 8 * 128;
}

// `range` becomes 127.
template <typename V>
[[gnu::always_inline]] inline void quantize_block(const float* values, float range,
                                                  bool for_any_type, QuantizedBlock& block) {
  int8_t* quants = block.quants.data();
  const auto halves = round_to_quants<V>(values, 127 / range, quants);
  const int32_t sum = halves[0] + halves[1];
  block.scale = range / 127;
  block.scaled_sum = block.scale * static_cast<float>(sum);
  block.offset = -8 * sum;
  block.byte_offset = -128 * sum;
  if (!V::kHasDot4 && for_any_type) {
    const int32_t early = sum_of_early_pairs<V>(quants) + sum_of_early_pairs<V>(quants + kLanes);
    block.pair_offsets = static_cast<int32_t>(static_cast<uint16_t>(-16 * early) |
                                              static_cast<uint32_t>(-16 * (sum - early)) << 16);
  }
}

template <typename V>
[[gnu::flatten]] void quantize(const float* values, uint32_t size, QuantizedBlock* out) {
  for (uint32_t column = 0; column < size; column += kBlockColumns) {
    quantize_block<V>(values + column, range_of<V>(values + column), true,
                      out[column / kBlockColumns]);
  }
}

// As range_of(), but the sums of neighbours count too. Rounding adds at most 1 to such a sum.
template <typename V>
[[gnu::always_inline]] inline float bounded_range_of(const float* values) {
  const auto of_half = [](typename V::Floats half) {
    return V::max(V::abs(half), V::abs(V::add(half, V::swap_pairs(half))));
  };
  const auto magnitudes = V::max(of_half(V::load(values)), of_half(V::load(values + kLanes)));
  return V::highest(V::max(V::splat(0x1p-80F), magnitudes));
}

template <typename V>
[[gnu::flatten]] void quantize_bounded(const float* values, uint32_t size, bool for_any_type,
                                       QuantizedBlock* out, QuantizedBlock* remainders) {
  // A range takes long to come, so all of them are under way before the first is needed.
  const size_t blocks = size / kBlockColumns;
  for (size_t index = 0; index < blocks; ++index) {
    out[index].scale = bounded_range_of<V>(values + index * kBlockColumns);
  }
  for (size_t index = 0; index < blocks; ++index) {
    quantize_block<V>(values + index * kBlockColumns, out[index].scale, for_any_type, out[index]);
  }
  for (size_t index = 0; remainders != nullptr && index < blocks; ++index) {
    std::array<float, kBlockColumns> left;
    unroll<2>([&](size_t half) {
      V::store(V::fma(V::load(&out[index].quants[half * kLanes]), V::splat(-out[index].scale),
                      V::load(values + index * kBlockColumns + half * kLanes)),
               &left[half * kLanes]);
    });
    quantize_block<V>(left.data(), bounded_range_of<V>(left.data()), false, remainders[index]);
  }
}

// The first of the highest of eight magnitudes, and the highest of the seven others.
struct Leader {
  uint32_t index = 0;
  float others = 0;

  [[gnu::always_inline]] explicit Leader(const std::array<float, 8>& magnitudes) {
    unroll<8>([&](uint32_t at) { index = magnitudes[at] > magnitudes[index] ? at : index; });
    unroll<8>([&](uint32_t at) { others = at == index ? others : higher(others, magnitudes[at]); });
  }

  [[gnu::always_inline]] static float higher(float a, float b) { return a > b ? a : b; }
};

// Chooses the outliers' four, and returns the magnitude that becomes 127.
template <typename V>
float find_outliers(const float* values, Outliers& outliers) {
  std::array<float, kParts> of_parts;
  unroll<kParts>([&](size_t part) { of_parts[part] = range_of<V>(values + part * kBlockColumns); });
  const Leader part(of_parts);
  std::array<float, kBlockColumns / 4> of_fours{};
  unroll<kBlockColumns>([&](uint32_t column) {
    const float magnitude = __builtin_fabsf(values[part.index * kBlockColumns + column]);
    of_fours[column / 4] = Leader::higher(of_fours[column / 4], magnitude);
  });
  const Leader four(of_fours);
  outliers.four = part.index * of_fours.size() + four.index;
  return Leader::higher(Leader::higher(part.others, four.others),
                        of_parts[part.index] / (1 << Outliers::kShift));
}

// Of the part that has the outliers. Returns the sums of its halves' bytes.
template <typename V>
std::array<int32_t, 2> round_with_outliers(const float* values, float factor, int8_t* out,
                                           Outliers& outliers) {
  const uint32_t first = outliers.four * 4 % kBlockColumns;
  std::array<float, kBlockColumns> others;
  __builtin_memcpy(others.data(), values, sizeof others);
  unroll<4>([&](uint32_t index) { others[first + index] = 0; });
  std::array<int32_t, 2> sums = round_to_quants<V>(others.data(), factor, out);
  unroll<4>([&](uint32_t index) {
    const float rounded = __builtin_fmaf(values[first + index], factor, kRounder);
    const int32_t quant = static_cast<int16_t>(std::bit_cast<uint32_t>(rounded));
    outliers.highs[index] = static_cast<int8_t>((quant + 8) >> Outliers::kShift);
    out[first + index] = static_cast<int8_t>(quant - (outliers.highs[index] << Outliers::kShift));
    sums[first / kLanes] += out[first + index];
  });
  return sums;
}

template <typename V>
void quantize_super_block(const float* values, QuantizedSuperBlock& block) {
  Outliers& outliers = block.outliers;
  const float range = find_outliers<V>(values, outliers);
  const size_t outlying_half = outliers.four * 4 / kLanes;
  block.scale = range / 127;
  for (size_t part = 0; part < kParts; ++part) {
    const float* from = values + part * kBlockColumns;
    int8_t* to = &block.quants[part * kBlockColumns];
    const auto sums = part == outlying_half / 2
                          ? round_with_outliers<V>(from, 127 / range, to, outliers)
                          : round_to_quants<V>(from, 127 / range, to);
    block.part_sums[part] = static_cast<int16_t>(sums[0] + sums[1]);
    unroll<2>([&](size_t index) {
      const size_t half = 2 * part + index;
      block.half_sums[half] = static_cast<int16_t>(sums[index]);
      if constexpr (V::kHasWords) {
        const int8_t* quants = to + index * kLanes;
        const int32_t one = V::kHasDot4 ? sum_of_eight<V>(quants) : sum_of_early_pairs<V>(quants);
        block.word_offsets[2 * half] = static_cast<int16_t>(-32 * one);
        block.word_offsets[2 * half + 1] = static_cast<int16_t>(-32 * (sums[index] - one));
      }
    });
  }
  const int32_t highs =
      outliers.highs[0] + outliers.highs[1] + outliers.highs[2] + outliers.highs[3];
  outliers.offset = V::kHasDot4 ? -32 * highs : static_cast<uint16_t>(-32 * highs);
  for (int16_t* sum : {&block.half_sums[outlying_half], &block.part_sums[outlying_half / 2]}) {
    *sum = static_cast<int16_t>(*sum + (highs << Outliers::kShift));
  }
}

template <typename V>
[[gnu::flatten]] void quantize_super_blocks(const float* values, uint32_t size,
                                            QuantizedSuperBlock* out, size_t out_stride) {
  for (size_t index = 0; index < size / kSuperBlockColumns; ++index) {
    quantize_super_block<V>(values + index * kSuperBlockColumns, out[index * out_stride]);
  }
}

}  // namespace egang::generic
