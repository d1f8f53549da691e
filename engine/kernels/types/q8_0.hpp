// Q8_0: weight = scale * signed byte
#pragma once

#include "engine/kernels/types/small_blocks.hpp"

namespace egang {

struct Q8Type0 : SmallBlocks<8, Scaling::kCentred> {
  static constexpr uint32_t kNumber = 8;
  static constexpr uint32_t kCost = 2;

  struct Stored {
    uint16_t scale;
    Quants quants;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.factors[0][lane] = stored.scale;
    block.quants.set(lane, stored.quants);
  }
};

}  // namespace egang
