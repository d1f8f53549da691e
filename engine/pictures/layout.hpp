// How each family's publisher resizes a picture, cuts it, and writes it into a prompt.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "engine/pictures/resize.hpp"

namespace egang {

struct PictureWords {
  std::string_view
      placeholder;  // the token that stands for a picture, and then for each of its rows
  std::string_view in_template;  // what a chat template writes for one
  std::string_view row_token;    // whose per-layer embedding its rows get
};

PictureWords picture_words(TowerKind kind);

// A part of a picture that the tower reads by itself.
struct Tile {
  uint32_t copy;  // an index of PictureLayout::sizes
  uint32_t left;
  uint32_t top;
  PictureSize size;
  PictureSize grid;  // in tokens
};

struct PictureLayout {
  Filter filter = Filter::kBicubic;
  // Each copy is resized from the one before it. No tile lies in those before the first tile's.
  std::vector<PictureSize> sizes{};
  std::vector<Tile> tiles{};
  // It replaces the template's placeholder, and has one of those for each tile.
  std::string text{};

  uint32_t tokens() const;
};

// The most tokens of one picture if nobody has chosen, and for `detail: "low"`.
uint32_t usual_picture_tokens(const TowerConfig& tower);
uint32_t low_picture_tokens(const TowerConfig& tower);

// It has no more than so many tokens, unless the family knows no smaller layout.
PictureLayout lay_out(const TowerConfig& tower, PictureSize size, uint32_t most_tokens);

}  // namespace egang
