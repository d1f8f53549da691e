// IQ4_NL: weight = scale * the nibble's level
#pragma once

#include "engine/kernels/types/coded_quants.hpp"
#include "engine/kernels/types/small_blocks.hpp"

namespace egang {

struct Iq4TypeNl {
  static constexpr uint32_t kNumber = 20;
  static constexpr uint32_t kColumns = kBlockColumns;
  static constexpr uint32_t kCost = 2;
  static constexpr Form kForm{8, Scaling::kCentred};

  struct Stored {
    uint16_t scale;
    std::array<uint8_t, 16> nibbles;
  };

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    CodedQuants<kUnevenLevels> quants;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.scales[lane] = stored.scale;
    block.quants.set(lane, split_nibbles(stored.nibbles));
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    return half_to_float(block.scales[lane]) * static_cast<float>(block.quants.get(lane, column));
  }

  template <typename V>
  static Factors<V> factors(const Packed& block) {
    return {V::load(block.scales.data()), {}};
  }
};

}  // namespace egang
