// MXFP4: weight = 2^(exponent - 128) * twice the nibble, read as a float of four bits
#pragma once

#include <algorithm>
#include <bit>

#include "engine/kernels/generic/exp.hpp"
#include "engine/kernels/types/coded_quants.hpp"
#include "engine/kernels/types/small_blocks.hpp"

namespace egang {

// Each is 16 too high, so that they multiply as Q5_0's quants do.
inline constexpr CodeTable kRaisedFp4Levels = {16, 17, 18, 19, 20, 22, 24, 28,
                                               16, 15, 14, 13, 12, 10, 8,  4};

struct Mxfp4Type {
  static constexpr uint32_t kNumber = 39;
  static constexpr uint32_t kColumns = kBlockColumns;
  static constexpr uint32_t kCost = 1;
  static constexpr Form kForm{5, Scaling::kCentred};

  struct Stored {
    uint8_t exponent;
    std::array<uint8_t, 16> nibbles;
  };

  struct Packed {
    std::array<int8_t, kLanes> powers;  // of two. The two subnormal scales become 0.
    CodedQuants<kRaisedFp4Levels> quants;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    block.powers[lane] = static_cast<int8_t>(std::max<int>(stored.exponent, 1) - 128);
    block.quants.set(lane, split_nibbles(stored.nibbles));
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    const auto scale = std::bit_cast<float>((block.powers[lane] + 127) << 23);
    return scale * static_cast<float>(block.quants.get(lane, column) - 16);
  }

  template <typename V>
  static Factors<V> factors(const Packed& block) {
    const auto biased = V::add(V::load(block.powers.data()), V::splat(generic::kRounder + 127));
    return {V::low_bits_as_exponent(biased), {}};
  }
};

}  // namespace egang
