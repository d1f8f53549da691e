// IQ3_S: the levels are the odd numbers up to ±15, and a point's number has nine bits.
#pragma once

#include "engine/kernels/types/grid_blocks.hpp"
#include "engine/kernels/types/iq3_grids.hpp"

namespace egang {

inline constexpr CodeTable kRaisedIq3SLevels = {17, 19, 21, 23, 25, 27, 29, 31,
                                                15, 13, 11, 9,  7,  5,  3,  1};

struct Iq3TypeS : GridBlocks<kRaisedIq3SLevels, 5, 1> {
  static constexpr uint32_t kNumber = 21;
  static constexpr uint32_t kCost = 1;

  struct Stored {
    uint16_t scale;
    std::array<std::array<uint8_t, kFoursPerBlock>, kParts> points;
    std::array<uint8_t, kParts> ninth_bits;
    std::array<std::array<uint16_t, 2>, kParts> signs;
    std::array<uint8_t, kParts / 2> part_scales;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    std::array<Part, kParts> parts{};
    for (uint32_t index = 0; index < kParts; ++index) {
      Part& part = parts[index];
      for (uint32_t four = 0; four < kFoursPerBlock; ++four) {
        const uint32_t ninth = stored.ninth_bits[index] >> four & 1;
        part.points[four] = kIq3SGrid[ninth << 8 | stored.points[index][four]];
      }
      part.signs = uint32_t{stored.signs[index][1]} << 16 | stored.signs[index][0];
      part.scale = stored.part_scales[index / 2] >> (index % 2 * 4) & 0xf;
    }
    pack_parts(stored.scale, parts, lane, block);
  }
};

}  // namespace egang
