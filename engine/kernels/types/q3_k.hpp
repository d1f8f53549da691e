// Q3_K: weight = (scale * (the six bits of 16 columns - 32)) * (three bits - 4)
#pragma once

#include "engine/kernels/generic/super_dots.hpp"
#include "engine/kernels/half.hpp"
#include "engine/kernels/types/six_bits.hpp"

namespace egang {

struct Q3TypeK {
  static constexpr uint32_t kNumber = 11;
  static constexpr uint32_t kHalves = 2 * kParts;
  static constexpr uint32_t kColumns = kSuperBlockColumns;
  static constexpr uint32_t kCost = 1;
  static constexpr SuperForm kSuperForm{.bits = 3, .groups = kHalves, .has_minimums = false};

  struct Stored {
    Quants third_bits;                        // bit n belongs to part n
    std::array<Quants, kParts / 4> low_bits;  // four parts share 32 bytes
    std::array<uint8_t, 8> scale_nibbles;
    std::array<uint8_t, 4> scale_top_bits;
    uint16_t scale;
  };

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    SixBits<kHalves> half_scales;
    std::array<LaneQuants<3>, kParts> parts;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.scales[lane] = stored.scale;
    std::array<uint8_t, kHalves> half_scales{};
    for (uint32_t half = 0; half < kHalves; ++half) {
      const uint32_t top = stored.scale_top_bits[half % 4] >> (half / 4 * 2) & 3;
      half_scales[half] = top << 4 | (stored.scale_nibbles[half % 8] >> (half / 8 * 4) & 0xf);
    }
    block.half_scales.set(lane, half_scales);
    unroll<kParts>([&](uint32_t part) {
      Quants quants;
      for (uint32_t column = 0; column < kBlockColumns; ++column) {
        const uint32_t low = stored.low_bits[part / 4][column] >> (part % 4 * 2) & 3;
        quants[column] = (stored.third_bits[column] >> part & 1) << 2 | low;
      }
      block.parts[part].set(lane, quants);
    });
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const auto half_scale = static_cast<float>(block.half_scales.get(lane, column / 16) - 32);
    const int quant = block.parts[column / kBlockColumns].get(lane, column % kBlockColumns) - 4;
    return half_to_float(block.scales[lane]) * half_scale * static_cast<float>(quant);
  }

  [[gnu::always_inline]] static GroupFactors<kSuperForm> group_factors(const Packed& block) {
    return block.half_scales.unpack(32);
  }

  template <typename V>
  static V::Floats scale(const Packed& block) {
    return V::load(block.scales.data());
  }
};

}  // namespace egang
