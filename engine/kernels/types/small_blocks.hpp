// What the types with blocks of 32 columns share.
#pragma once

#include "engine/kernels/generic/dots.hpp"
#include "engine/kernels/half.hpp"

namespace egang {

// The low halves of the bytes come first, then the high halves.
inline Quants split_nibbles(const std::array<uint8_t, 16>& bytes) {
  Quants quants;
  for (size_t index = 0; index < bytes.size(); ++index) {
    quants[index] = bytes[index] & 0xf;
    quants[index + bytes.size()] = bytes[index] >> 4;
  }
  return quants;
}

// `fifth_bits` has a bit for each column, from the lowest bit of its first byte.
inline Quants add_fifth_bits(Quants quants, const std::array<uint8_t, 4>& fifth_bits) {
  unroll<kFoursPerBlock>([&](size_t four) {
    // The product puts bit n of the nibble at the bottom of byte n.
    const uint32_t nibble = fifth_bits[four / 2] >> (four % 2 * 4) & 0xf;
    uint32_t bytes = 0;
    std::memcpy(&bytes, &quants[four * 4], sizeof(bytes));
    bytes |= (nibble * 0x00204081 & kEveryByte) << 4;
    std::memcpy(&quants[four * 4], &bytes, sizeof(bytes));
  });
  return quants;
}

template <uint32_t Bits, Scaling Kind>
struct SmallBlocks {
  static constexpr uint32_t kColumns = kBlockColumns;
  static constexpr Form kForm{Bits, Kind};

  struct Packed {
    // The scales, then the minimums if there are any.
    std::array<std::array<uint16_t, kLanes>, Kind == Scaling::kMinimum ? 2 : 1> factors;
    LaneQuants<Bits> quants;
  };

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const float scale = half_to_float(block.factors[0][lane]);
    const uint8_t quant = block.quants.get(lane, column);
    if constexpr (Kind == Scaling::kMinimum) {
      return scale * static_cast<float>(quant) + half_to_float(block.factors[1][lane]);
    } else if constexpr (Bits == 8) {
      return scale * static_cast<float>(static_cast<int8_t>(quant));
    } else {
      return scale * static_cast<float>(quant - (1 << (Bits - 1)));
    }
  }

  template <typename V>
  static Factors<V> factors(const Packed& block) {
    return {V::load(block.factors.front().data()), V::load(block.factors.back().data())};
  }
};

}  // namespace egang
