// Q5_1: weight = scale * five bits + minimum
#pragma once

#include "engine/kernels/types/small_blocks.hpp"

namespace egang {

struct Q5Type1 : SmallBlocks<5, Scaling::kMinimum> {
  static constexpr uint32_t kNumber = 7;
  static constexpr uint32_t kCost = 1;

  struct Stored {
    uint16_t scale;
    uint16_t minimum;
    std::array<uint8_t, 4> fifth_bits;
    std::array<uint8_t, 16> nibbles;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.factors[0][lane] = stored.scale;
    block.factors[1][lane] = stored.minimum;
    block.quants.set(lane, add_fifth_bits(split_nibbles(stored.nibbles), stored.fifth_bits));
  }
};

}  // namespace egang
