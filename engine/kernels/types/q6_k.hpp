// Q6_K: weight = (scale * the signed scale of 16 columns) * (six bits - 32)
#pragma once

#include "engine/kernels/generic/dots.hpp"
#include "engine/kernels/half.hpp"

namespace egang {

struct Q6TypeK {
  static constexpr uint32_t kNumber = 14;
  static constexpr uint32_t kParts = 8;
  static constexpr uint32_t kColumns = kParts * kBlockColumns;
  static constexpr uint32_t kCost = 2;
  static constexpr Form kForm{6, Scaling::kHalves};

  struct Stored {
    std::array<Quants, kParts / 2> nibbles;
    std::array<Quants, kParts / 4> top_bits;
    std::array<std::array<int8_t, 2>, kParts> half_scales;
    uint16_t scale;
  };

  struct Part {
    std::array<std::array<int8_t, kLanes>, 2> half_scales;
    LaneQuants<6> quants;
  };

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    std::array<Part, kParts> parts;
  };

  // Four parts share 64 bytes of nibbles, of which the first two have the low halves, and 32 bytes
  // of top bits.
  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.scales[lane] = stored.scale;
    unroll<kParts>([&](uint32_t part) {
      const Quants& nibbles = stored.nibbles[part / 4 * 2 + part % 2];
      Quants quants;
      for (uint32_t column = 0; column < kBlockColumns; ++column) {
        const uint32_t top = stored.top_bits[part / 4][column] >> (part % 4 * 2) & 3;
        quants[column] = top << 4 | (nibbles[column] >> (part % 4 / 2 * 4) & 0xf);
      }
      block.parts[part].quants.set(lane, quants);
      block.parts[part].half_scales[0][lane] = stored.half_scales[part][0];
      block.parts[part].half_scales[1][lane] = stored.half_scales[part][1];
    });
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const Part& part = block.parts[column / kBlockColumns];
    const auto half_scale = static_cast<float>(part.half_scales[column / 16 % 2][lane]);
    const int quant = part.quants.get(lane, column % kBlockColumns) - 32;
    return half_to_float(block.scales[lane]) * half_scale * static_cast<float>(quant);
  }

  static const LaneQuants<6>& quants(const Packed& block, uint32_t part) {
    return block.parts[part].quants;
  }

  template <typename V>
  static Factors<V> factors(const Packed& block, uint32_t part) {
    const auto scales = V::load(block.scales.data());
    const auto& halves = block.parts[part].half_scales;
    return {V::mul(scales, V::load(halves[0].data())), V::mul(scales, V::load(halves[1].data()))};
  }
};

}  // namespace egang
