// Q4_1: weight = scale * nibble + minimum
#pragma once

#include "engine/kernels/types/small_blocks.hpp"

namespace egang {

struct Q4Type1 : SmallBlocks<4, Scaling::kMinimum> {
  static constexpr uint32_t kNumber = 3;
  static constexpr uint32_t kCost = 1;

  struct Stored {
    uint16_t scale;
    uint16_t minimum;
    std::array<uint8_t, 16> nibbles;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.factors[0][lane] = stored.scale;
    block.factors[1][lane] = stored.minimum;
    block.quants.set(lane, split_nibbles(stored.nibbles));
  }
};

}  // namespace egang
