// IQ3_XXS: the levels are ±2, 6, 10, 14, 18, 22, 26 and 31, of half the file's scale.
#pragma once

#include <bit>

#include "engine/kernels/types/grid_blocks.hpp"
#include "engine/kernels/types/iq3_grids.hpp"

namespace egang {

inline constexpr CodeTable kRaisedIq3XxsLevels = {34, 38, 42, 46, 50, 54, 58, 63,
                                                  30, 26, 22, 18, 14, 10, 6,  1};

struct Iq3TypeXxs : GridBlocks<kRaisedIq3XxsLevels, 6, 2> {
  static constexpr uint32_t kNumber = 18;
  static constexpr uint32_t kCost = 2;

  struct Stored {
    uint16_t scale;
    std::array<std::array<uint8_t, kFoursPerBlock>, kParts> points;
    // Seven signs for each eight columns, and then the part's scale.
    std::array<std::array<uint16_t, 2>, kParts> signs_and_scales;
  };

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    std::array<Part, kParts> parts{};
    for (uint32_t index = 0; index < kParts; ++index) {
      Part& part = parts[index];
      for (uint32_t four = 0; four < kFoursPerBlock; ++four) {
        part.points[four] = kIq3XxsGrid[stored.points[index][four]];
      }
      const auto [low, high] = stored.signs_and_scales[index];
      const uint32_t bits = uint32_t{high} << 16 | low;
      for (uint32_t eight = 0; eight < 4; ++eight) {
        // The eighth sign makes the number of negative weights even.
        const uint32_t seven = bits >> (7 * eight) & 0x7f;
        part.signs |= (seven | (std::popcount(seven) & 1U) << 7) << (8 * eight);
      }
      part.scale = bits >> 28;
    }
    pack_parts(stored.scale, parts, lane, block);
  }
};

}  // namespace egang
