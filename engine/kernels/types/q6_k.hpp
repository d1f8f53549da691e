// Q6_K: weight = (scale * the signed scale of 16 columns) * (six bits - 32)
#pragma once

#include "engine/kernels/generic/super_dots.hpp"
#include "engine/kernels/half.hpp"

namespace egang {

struct Q6TypeK {
  static constexpr uint32_t kNumber = 14;
  static constexpr uint32_t kColumns = kSuperBlockColumns;
  static constexpr uint32_t kCost = 1;
  static constexpr SuperForm kSuperForm{.bits = 6, .groups = 2 * kParts, .has_minimums = false};

  struct Stored {
    std::array<Quants, kParts / 2> nibbles;
    std::array<Quants, kParts / 4> top_bits;
    std::array<std::array<int8_t, 2>, kParts> half_scales;
    uint16_t scale;
  };

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    GroupFactors<kSuperForm> half_scales;
    std::array<LaneQuants<6>, kParts> parts;
  };

  // Four parts share 64 bytes of nibbles, of which the first two have the low halves, and 32 bytes
  // of top bits.
  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.scales[lane] = stored.scale;
    unroll<kParts>([&](size_t part) {
      const Quants& nibbles = stored.nibbles[part / 4 * 2 + part % 2];
      Quants quants;
      for (uint32_t column = 0; column < kBlockColumns; ++column) {
        const uint32_t top = stored.top_bits[part / 4][column] >> (part % 4 * 2) & 3;
        quants[column] = top << 4 | (nibbles[column] >> (part % 4 / 2 * 4) & 0xf);
      }
      block.parts[part].set(lane, quants);
      block.half_scales[2 * part][lane] = stored.half_scales[part][0];
      block.half_scales[2 * part + 1][lane] = stored.half_scales[part][1];
    });
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const auto half_scale = static_cast<float>(block.half_scales[column / 16][lane]);
    const int quant = block.parts[column / kBlockColumns].get(lane, column % kBlockColumns) - 32;
    return half_to_float(block.scales[lane]) * half_scale * static_cast<float>(quant);
  }

  static const auto& group_factors(const Packed& block) { return block.half_scales; }

  template <typename V>
  static V::Floats scale(const Packed& block) {
    return V::load(block.scales.data());
  }
};

}  // namespace egang
