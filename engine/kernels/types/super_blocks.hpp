// What Q4_K and Q5_K share: eight parts of 32 columns, each with a scale and a minimum of six bits.
//   weight = (scale * part's scale) * quant - minimum * part's minimum
#pragma once

#include "engine/kernels/generic/dots.hpp"
#include "engine/kernels/half.hpp"

namespace egang {

template <uint32_t Bits>
struct SuperBlocks {
  static constexpr uint32_t kParts = 8;
  static constexpr uint32_t kColumns = kParts * kBlockColumns;
  static constexpr Form kForm{Bits, Scaling::kMinimum};

  struct Header {
    uint16_t scale;
    uint16_t minimum;
    std::array<uint8_t, 12> parts;
  };

  // Six bits get a whole byte here, which makes the block up to 3% larger than in the file.
  struct Part {
    std::array<int8_t, kLanes> scales;
    std::array<int8_t, kLanes> minimums;  // negated
    LaneQuants<Bits> quants;
  };

  struct Packed {
    std::array<uint16_t, kLanes> scales;
    std::array<uint16_t, kLanes> minimums;
    std::array<Part, kParts> parts;
  };

  // The first four parts have the low six bits of bytes 0 to 7. The others have the nibbles of
  // bytes 8 to 11, below the two bits that those leave.
  static void pack_header(const Header& header, uint32_t lane, Packed& block) {
    block.scales[lane] = header.scale;
    block.minimums[lane] = header.minimum;
    for (uint32_t index = 0; index < kParts / 2; ++index) {
      const uint8_t scale = header.parts[index];
      const uint8_t minimum = header.parts[index + 4];
      const uint8_t nibbles = header.parts[index + 8];
      Part& early = block.parts[index];
      Part& late = block.parts[index + 4];
      early.scales[lane] = static_cast<int8_t>(scale & 0x3f);
      early.minimums[lane] = static_cast<int8_t>(-(minimum & 0x3f));
      late.scales[lane] = static_cast<int8_t>((scale >> 6 << 4) | (nibbles & 0xf));
      late.minimums[lane] = static_cast<int8_t>(-((minimum >> 6 << 4) | (nibbles >> 4)));
    }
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
    const Part& part = block.parts[column / kBlockColumns];
    const float scale = half_to_float(block.scales[lane]) * static_cast<float>(part.scales[lane]);
    return scale * static_cast<float>(part.quants.get(lane, column % kBlockColumns)) +
           half_to_float(block.minimums[lane]) * static_cast<float>(part.minimums[lane]);
  }

  static const LaneQuants<Bits>& quants(const Packed& block, uint32_t part) {
    return block.parts[part].quants;
  }

  template <typename V>
  static Factors<V> factors(const Packed& block, uint32_t part) {
    return {V::mul(V::load(block.scales.data()), V::load(block.parts[part].scales.data())),
            V::mul(V::load(block.minimums.data()), V::load(block.parts[part].minimums.data()))};
  }
};

}  // namespace egang
