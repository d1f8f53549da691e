// Q5_0: weight = scale * (five bits - 16)
#pragma once

#include "engine/kernels/types/small_blocks.hpp"

namespace egang {

struct Q5Type0 : SmallBlocks<5, Scaling::kCentred> {
  static constexpr uint32_t kNumber = 6;
  static constexpr uint32_t kCost = 1;

  struct Stored {
    uint16_t scale;
    std::array<uint8_t, 4> fifth_bits;
    std::array<uint8_t, 16> nibbles;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.factors[0][lane] = stored.scale;
    block.quants.set(lane, add_fifth_bits(split_nibbles(stored.nibbles), stored.fifth_bits));
  }
};

}  // namespace egang
