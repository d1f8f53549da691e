// Q8_0: weight = scale * signed byte
#pragma once

#include "engine/kernels/generic/dots.hpp"
#include "engine/kernels/half.hpp"
#include "engine/kernels/types/lane_bytes.hpp"

namespace egang {

struct Q8Type0 {
  static constexpr uint32_t kNumber = 8;
  static constexpr uint32_t kColumns = 32;
  static constexpr uint32_t kCost = 2;

  struct Stored {
    uint16_t scale;
    std::array<uint8_t, 32> quants;
  };

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    LaneBytes<32> quants;  // 128 too high, since the dot products take unsigned weights
  };

  static void pack(Stored stored, uint32_t lane, Packed& block) {
    for (uint8_t& quant : stored.quants) {
      quant ^= 0x80;
    }
    block.scales[lane] = stored.scale;
    block.quants.set(lane, stored.quants);
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const int quant = block.quants.byte(lane, column) - 128;
    return half_to_float(block.scales[lane]) * static_cast<float>(quant);
  }

  template <typename V, size_t Tokens>
  static void accumulate(const Packed& block, Input input, Sums<V, Tokens>& sums) {
    const auto quants = [&](uint32_t four) { return block.quants.bytes<V>(four); };
    const auto dots = block_dots<V, Tokens, /*Bits=*/8, /*Zero=*/128>(quants, input);
    add_scaled<V>(dots, V::load(block.scales.data()), input, sums);
  }
};

}  // namespace egang
