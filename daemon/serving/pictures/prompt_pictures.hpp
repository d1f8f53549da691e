#pragma once

#include <array>
#include <list>
#include <string>
#include <vector>

#include "engine/pictures/tower_config.hpp"
#include "engine/text/vocabulary.hpp"
#include "shared/utilities/memory_budget.hpp"

namespace egang {

// A hash of a tile's pixels and of the tower's file, as picture tokens.
using TileKey = std::array<Token, kTokensOfPictureHash>;

// The positions of a prompt that one tile of a picture has.
struct PictureSpan {
  uint32_t first;
  PictureSize grid;  // in tokens
  PixelView pixels{};
  TileKey key{};

  uint32_t size() const { return grid.pixels(); }
  uint32_t end() const { return first + size(); }
};

// The pictures of one prompt, decoded and resized.
struct PromptPictures {
  std::vector<PictureSpan> spans{};  // in order, and no two touch
  Token row_token = 0;               // as in PictureWords
  Reservation memory{};
  std::list<std::string> pixels{};  // which the spans point into
};

}  // namespace egang
