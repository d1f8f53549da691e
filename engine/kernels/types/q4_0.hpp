// Q4_0: weight = scale * (nibble - 8)
#pragma once

#include "engine/kernels/types/small_blocks.hpp"

namespace egang {

struct Q4Type0 : SmallBlocks<4, Scaling::kCentred> {
  static constexpr uint32_t kNumber = 2;
  static constexpr uint32_t kCost = 1;

  struct Stored {
    uint16_t scale;
    std::array<uint8_t, 16> nibbles;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.factors[0][lane] = stored.scale;
    block.quants.set(lane, split_nibbles(stored.nibbles));
  }
};

}  // namespace egang
