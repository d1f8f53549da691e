// What IQ3_S and IQ3_XXS share. A file has each four weights as a point of a grid, with signs
// beside it. A grid has eight sizes, so a weight is one of 16 levels, and packing widens it to a
// nibble:
//   weight = (scale * (2 * the part's four bits + 1)) * level
#pragma once

#include "engine/kernels/generic/super_dots.hpp"
#include "engine/kernels/half.hpp"
#include "engine/kernels/types/coded_quants.hpp"
#include "engine/kernels/types/six_bits.hpp"

namespace egang {

// `Levels` has the eight sizes and then their negatives, each raised by the middle of `Bits` bits,
// so that they multiply as unsigned quants do. `Divisor` is a power of two that divides the scale.
template <const CodeTable& Levels, uint32_t Bits, uint32_t Divisor>
struct GridBlocks {
  static constexpr uint32_t kColumns = kSuperBlockColumns;
  static constexpr SuperForm kSuperForm{.bits = Bits, .groups = kParts, .has_minimums = false};

  // A part of 32 columns, once its points have been looked up.
  struct Part {
    std::array<uint16_t, kFoursPerBlock> points;
    uint32_t signs;  // a bit for each column, which is set for a negative weight
    uint8_t scale;
  };

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    SixBits<kParts> part_scales;
    std::array<CodedQuants<Levels>, kParts> parts;
  };

  static void pack_parts(uint16_t scale, const std::array<Part, kParts>& parts, uint32_t lane,
                         Packed& block) {
    block.scales[lane] = scale;
    std::array<uint8_t, kParts> part_scales{};
    for (uint32_t index = 0; index < kParts; ++index) {
      const Part& part = parts[index];
      part_scales[index] = 2 * part.scale + 1;
      Quants codes{};
      for (uint32_t column = 0; column < kBlockColumns; ++column) {
        const uint32_t size = part.points[column / 4] >> (9 - column % 4 * 3) & 7;
        codes[column] = (part.signs >> column & 1) << 3 | size;
      }
      block.parts[index].set(lane, codes);
    }
    block.part_scales.set(lane, part_scales);
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const uint32_t part = column / kBlockColumns;
    const auto part_scale = static_cast<float>(block.part_scales.get(lane, part));
    const int level = block.parts[part].get(lane, column % kBlockColumns) - (1 << (Bits - 1));
    return half_to_float(block.scales[lane]) / Divisor * part_scale * static_cast<float>(level);
  }

  [[gnu::always_inline]] static GroupFactors<kSuperForm> group_factors(const Packed& block) {
    return block.part_scales.unpack(0);
  }

  template <typename V>
  static V::Floats scale(const Packed& block) {
    return V::mul(V::load(block.scales.data()), V::splat(1.0F / Divisor));
  }
};

}  // namespace egang
