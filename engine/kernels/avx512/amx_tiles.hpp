// What both kinds of AMX kernel share.
#pragma once

#include <immintrin.h>

#include <cstdint>

#include "engine/kernels/input.hpp"

namespace egang::amx {

constexpr uint32_t kTileTokens = 16;
constexpr uint32_t kRowBytes = kLanes * sizeof(int32_t);

// What ldtilecfg reads.
struct alignas(kCacheLineBytes) TileShapes {
  uint8_t palette = 1;
  uint8_t reserved[15]{};
  uint16_t row_bytes[16]{};
  uint8_t rows[16]{};
};

// Tiles in use add 8 KiB to every context switch, and keep the core out of deep sleep. So they are
// held for one call of a kernel at a time.
class HeldTiles {
 public:
  [[gnu::always_inline]] explicit HeldTiles(const TileShapes& shapes) { _tile_loadconfig(&shapes); }
  HeldTiles(const HeldTiles&) = delete;
  HeldTiles& operator=(const HeldTiles&) = delete;
  [[gnu::always_inline]] ~HeldTiles() { _tile_release(); }
};

}  // namespace egang::amx
