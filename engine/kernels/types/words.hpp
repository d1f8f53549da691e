// Floats that are packed as quants of 14 bits, with a scale for each block. No file has this type.
// x86 multiplies such words twice as fast as floats, and they lose about as little as F16 does.
#pragma once

#include <algorithm>
#include <array>
#include <bit>

#include "engine/kernels/types/floats.hpp"

namespace egang {

struct PackedWords {
  // Each lane has two neighbouring columns.
  std::array<std::array<std::array<int16_t, 2>, kLanes>, kBlockColumns / 2> pairs;
  std::array<float, kLanes> scales;
};

template <typename Float>
struct WordsOf {
  static constexpr uint32_t kNumber = Float::kNumber;
  static constexpr uint32_t kColumns = kBlockColumns;

  using Stored = Float::Stored;
  using Packed = PackedWords;

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    std::array<float, kColumns> values;
    // Magnitudes are compared by their bits, so that a NaN reaches the scale.
    auto largest = std::bit_cast<int32_t>(0x1p-80F);
    for (uint32_t column = 0; column < kColumns; ++column) {
      values[column] = Float::value_of(stored[column]);
      largest = std::max(largest, std::bit_cast<int32_t>(values[column]) & INT32_MAX);
    }
    const auto range = std::bit_cast<float>(largest);
    const float factor = kLargestWord / range;
    block.scales[lane] = range / kLargestWord;
    for (uint32_t column = 0; column < kColumns; ++column) {
      // The sum has no bits after the point, and its lowest are the quant.
      block.pairs[column / 2][lane][column % 2] =
          static_cast<int16_t>(std::bit_cast<int32_t>(values[column] * factor + 0x1.8p23F));
    }
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    return block.scales[lane] * static_cast<float>(block.pairs[column / 2][lane][column % 2]);
  }
};

}  // namespace egang
