// Q4_1: weight = scale * nibble + minimum
#pragma once

#include "engine/kernels/generic/dots.hpp"
#include "engine/kernels/half.hpp"
#include "engine/kernels/types/lane_bytes.hpp"

namespace egang {

struct Q4Type1 {
  static constexpr uint32_t kNumber = 3;
  static constexpr uint32_t kColumns = 32;
  static constexpr uint32_t kCost = 1;

  struct Stored {
    uint16_t scale;
    uint16_t minimum;
    std::array<uint8_t, 16> quants;
  };

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    std::array<uint16_t, kLanes> minimums;
    LaneBytes<16> quants;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.scales[lane] = stored.scale;
    block.minimums[lane] = stored.minimum;
    block.quants.set(lane, stored.quants);
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const auto quant = static_cast<float>(block.quants.nibble(lane, column));
    return half_to_float(block.scales[lane]) * quant + half_to_float(block.minimums[lane]);
  }

  template <typename V, size_t Tokens>
  static void accumulate(const Packed& block, Input input, Sums<V, Tokens>& sums) {
    const auto quants = [&](uint32_t four) { return block.quants.nibbles<V>(four); };
    const auto dots = block_dots<V, Tokens, /*Bits=*/4, /*Zero=*/0>(quants, input);
    add_scaled<V>(dots, V::load(block.scales.data()), input, sums);
    add_minimums<V>(V::load(block.minimums.data()), input, sums);
  }
};

}  // namespace egang
