// Q2_K: each 16 columns have a scale and a minimum of four bits.
//   weight = (scale * their scale) * two bits - minimum * their minimum
#pragma once

#include "engine/kernels/generic/super_dots.hpp"
#include "engine/kernels/half.hpp"

namespace egang {

struct Q2TypeK {
  static constexpr uint32_t kNumber = 10;
  static constexpr uint32_t kHalves = 2 * kParts;
  static constexpr uint32_t kColumns = kSuperBlockColumns;
  static constexpr uint32_t kCost = 1;
  static constexpr SuperForm kSuperForm{.bits = 2, .groups = kHalves, .has_minimums = true};

  struct Stored {
    std::array<uint8_t, kHalves> nibbles;   // the scale is the low one
    std::array<Quants, kParts / 4> quants;  // four parts share 32 bytes
    uint16_t scale;
    uint16_t minimum;
  };

  using Nibbles = std::array<std::array<int8_t, kLanes>, kHalves>;

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    std::array<uint16_t, kLanes> minimums;  // negated
    Nibbles nibbles;
    std::array<LaneQuants<2>, kParts> parts;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.scales[lane] = stored.scale;
    block.minimums[lane] = stored.minimum ^ 0x8000;
    for (uint32_t half = 0; half < kHalves; ++half) {
      block.nibbles[half][lane] = static_cast<int8_t>(stored.nibbles[half]);
    }
    unroll<kParts>([&](uint32_t part) {
      Quants quants = stored.quants[part / 4];
      for (uint8_t& quant : quants) {
        quant = quant >> (part % 4 * 2) & 3;
      }
      block.parts[part].set(lane, quants);
    });
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const auto nibbles = static_cast<uint8_t>(block.nibbles[column / 16][lane]);
    const float scale = half_to_float(block.scales[lane]) * static_cast<float>(nibbles & 0xf);
    const float minimum = half_to_float(block.minimums[lane]) * static_cast<float>(nibbles >> 4);
    const uint8_t quant = block.parts[column / kBlockColumns].get(lane, column % kBlockColumns);
    return scale * static_cast<float>(quant) + minimum;
  }

  [[gnu::always_inline]] static GroupFactors<kSuperForm> group_factors(const Packed& block) {
    using Run = uint8_t __attribute__((vector_size(2 * kLanes)));
    GroupFactors<kSuperForm> factors;
    unroll<kHalves / 2>([&](size_t pair) {
      Run nibbles;
      std::memcpy(&nibbles, &block.nibbles[2 * pair], sizeof nibbles);
      const Run scales = nibbles & 0xf;
      const Run minimums = nibbles >> 4;
      std::memcpy(&factors[2 * pair], &scales, sizeof scales);
      std::memcpy(&factors[kHalves + 2 * pair], &minimums, sizeof minimums);
    });
    return factors;
  }

  template <typename V>
  static V::Floats scale(const Packed& block) {
    return V::load(block.scales.data());
  }
};

}  // namespace egang
