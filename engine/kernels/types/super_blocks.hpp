// What Q4_K and Q5_K share: eight parts of 32 columns, each with a scale and a minimum of six bits.
//   weight = (scale * part's scale) * quant - minimum * part's minimum
#pragma once

#include "engine/kernels/generic/super_dots.hpp"
#include "engine/kernels/half.hpp"
#include "engine/kernels/types/six_bits.hpp"

namespace egang {

template <uint32_t Bits>
struct SuperBlocks {
  static constexpr uint32_t kColumns = kSuperBlockColumns;
  static constexpr SuperForm kSuperForm{.bits = Bits, .groups = kParts, .has_minimums = true};

  struct Header {
    uint16_t scale;
    uint16_t minimum;
    std::array<uint8_t, 12> parts;
  };

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    std::array<uint16_t, kLanes> minimums;     // negated
    SixBits<size_t{2} * kParts> part_factors;  // the scales, then the minimums
    std::array<LaneQuants<Bits>, kParts> parts;
  };

  // The first four parts have the low six bits of bytes 0 to 7. The others have the nibbles of
  // bytes 8 to 11, below the two bits that those leave.
  static void pack_header(const Header& header, uint32_t lane, Packed& block) {
    block.scales[lane] = header.scale;
    block.minimums[lane] = header.minimum ^ 0x8000;
    std::array<uint8_t, size_t{2} * kParts> factors{};
    for (uint32_t index = 0; index < kParts / 2; ++index) {
      const uint8_t scale = header.parts[index];
      const uint8_t minimum = header.parts[index + 4];
      const uint8_t nibbles = header.parts[index + 8];
      factors[index] = scale & 0x3f;
      factors[index + 4] = (scale >> 6 << 4) | (nibbles & 0xf);
      factors[kParts + index] = minimum & 0x3f;
      factors[kParts + index + 4] = (minimum >> 6 << 4) | (nibbles >> 4);
    }
    block.part_factors.set(lane, factors);
  }

  // Two parts share 32 bytes, and the first has the low halves.
  static Quants nibbles_of(const std::array<Quants, kParts / 2>& nibbles, uint32_t part) {
    Quants quants = nibbles[part / 2];
    for (uint8_t& quant : quants) {
      quant = quant >> (part % 2 * 4) & 0xf;
    }
    return quants;
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const uint32_t part = column / kBlockColumns;
    const auto factor = [&](uint32_t index) {
      return static_cast<float>(block.part_factors.get(lane, index));
    };
    const auto quant = static_cast<float>(block.parts[part].get(lane, column % kBlockColumns));
    return half_to_float(block.scales[lane]) * factor(part) * quant +
           half_to_float(block.minimums[lane]) * factor(kParts + part);
  }

  [[gnu::always_inline]] static GroupFactors<kSuperForm> group_factors(const Packed& block) {
    return block.part_factors.unpack(0);
  }

  template <typename V>
  static V::Floats scale(const Packed& block) {
    return V::load(block.scales.data());
  }
};

}  // namespace egang
