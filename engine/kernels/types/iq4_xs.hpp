// IQ4_XS: weight = (scale * (the part's six bits - 32)) * the nibble's level
#pragma once

#include "engine/kernels/generic/super_dots.hpp"
#include "engine/kernels/types/coded_quants.hpp"
#include "engine/kernels/types/six_bits.hpp"
#include "engine/kernels/types/small_blocks.hpp"

namespace egang {

struct Iq4TypeXs {
  static constexpr uint32_t kNumber = 23;
  static constexpr uint32_t kColumns = kSuperBlockColumns;
  static constexpr uint32_t kCost = 2;
  static constexpr SuperForm kSuperForm{.bits = 8, .groups = kParts, .has_minimums = false};

  struct Stored {
    uint16_t scale;
    uint16_t top_bits;                            // of the parts' scales
    std::array<uint8_t, kParts / 2> low_nibbles;  // the same
    std::array<std::array<uint8_t, 16>, kParts> nibbles;
  };

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    SixBits<kParts> part_scales;
    std::array<CodedQuants<kUnevenLevels>, kParts> parts;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.scales[lane] = stored.scale;
    std::array<uint8_t, kParts> part_scales{};
    for (uint32_t part = 0; part < kParts; ++part) {
      const uint32_t low = stored.low_nibbles[part / 2] >> (part % 2 * 4) & 0xf;
      part_scales[part] = (stored.top_bits >> (part * 2) & 3) << 4 | low;
      block.parts[part].set(lane, split_nibbles(stored.nibbles[part]));
    }
    block.part_scales.set(lane, part_scales);
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const uint32_t part = column / kBlockColumns;
    const auto part_scale = static_cast<float>(block.part_scales.get(lane, part) - 32);
    const auto level = static_cast<float>(block.parts[part].get(lane, column % kBlockColumns));
    return half_to_float(block.scales[lane]) * part_scale * level;
  }

  [[gnu::always_inline]] static GroupFactors<kSuperForm> group_factors(const Packed& block) {
    return block.part_scales.unpack(32);
  }

  template <typename V>
  static V::Floats scale(const Packed& block) {
    return V::load(block.scales.data());
  }
};

}  // namespace egang
