#include "engine/pictures/layout.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

namespace egang {
namespace {

constexpr auto kGemmaBudgets = std::to_array<uint32_t>({70, 140, 280, 560, 1120});

uint32_t whole(double value) {
  return static_cast<uint32_t>(value);
}

uint32_t tokens_in_tile(const TowerConfig& tower) {
  return tower.table_side / tower.merge * (tower.table_side / tower.merge);
}

// The longer side gets this length. The doubles round as the publisher's do.
PictureSize with_longest_edge(PictureSize size, uint32_t edge) {
  const double aspect = static_cast<double>(size.width) / size.height;
  return size.width >= size.height ? PictureSize{edge, whole(edge / aspect)}
                                   : PictureSize{whole(edge * aspect), edge};
}

PictureLayout lay_out_tiles(const TowerConfig& tower, PictureSize size, uint32_t edge) {
  const uint32_t tile = tower.tile;
  const auto tiles_for = [tile](uint32_t length) {
    return std::max((length + tile - 1) / tile, 1U);
  };
  PictureSize scaled = with_longest_edge(size, edge);
  uint32_t& shorter = size.width >= size.height ? scaled.height : scaled.width;
  shorter = std::max(shorter + shorter % 2, 1U);
  const PictureSize stretched =
      with_longest_edge(scaled, tile * tiles_for(std::max(scaled.width, scaled.height)));
  const PictureSize count{tiles_for(stretched.width), tiles_for(stretched.height)};

  const uint32_t side = tower.table_side / tower.merge;
  const Tile first{.copy = 1, .left = 0, .top = 0, .size = {tile, tile}, .grid = {side, side}};
  PictureLayout layout{.filter = Filter::kLanczos,
                       .sizes = {scaled, {count.width * tile, count.height * tile}}};
  for (uint32_t index = 0; count.pixels() > 1 && index < count.pixels(); ++index) {
    const uint32_t row = index / count.width;
    const uint32_t column = index % count.width;
    layout.tiles.push_back({first.copy, column * tile, row * tile, first.size, first.grid});
    layout.text += fmt::format("<fake_token_around_image><row_{}_col_{}><image>{}", row + 1,
                               column + 1, column + 1 == count.width ? "\n" : "");
  }
  if (count.pixels() > 1) {
    layout.sizes.push_back(first.size);
    layout.text += "\n";
  }
  layout.tiles.push_back(first);
  layout.tiles.back().copy = layout.sizes.size() - 1;
  layout.text += "<fake_token_around_image><global-img><image><fake_token_around_image>";
  return layout;
}

// A very thin picture is one token thick, and loses in length what that adds.
PictureSize within(PictureSize grid, uint32_t tokens) {
  uint32_t& longer = grid.width >= grid.height ? grid.width : grid.height;
  uint32_t& shorter = &longer == &grid.width ? grid.height : grid.width;
  shorter = std::max(shorter, 1U);
  longer = std::clamp(tokens / shorter, 1U, std::max(longer, 1U));
  return grid;
}

// The picture keeps its size, unless that is out of range.
PictureSize qwen_grid(const TowerConfig& tower, PictureSize size, uint32_t most) {
  const double side = tower.patch * tower.merge;
  const auto pixels = static_cast<double>(size.pixels());
  const uint32_t least = std::min(tower.least_tokens, most);
  PictureSize grid{whole(std::nearbyint(size.width / side)),
                   whole(std::nearbyint(size.height / side))};
  if (grid.pixels() > most) {
    const double factor = std::sqrt(pixels / (most * side * side));
    grid = {whole(size.width / factor / side), whole(size.height / factor / side)};
  } else if (grid.pixels() < least) {
    const double factor = std::sqrt(least * side * side / pixels);
    grid = {whole(std::ceil(size.width * factor / side)),
            whole(std::ceil(size.height * factor / side))};
  }
  return within(grid, most);
}

// The picture is scaled to fill one of the budgets that the model was trained with.
PictureSize gemma_grid(const TowerConfig& tower, PictureSize size, uint32_t most) {
  uint32_t budget = kGemmaBudgets.front();
  for (const uint32_t tokens : kGemmaBudgets) {
    budget = tokens <= most ? tokens : budget;
  }
  const double side = tower.patch * tower.merge;
  const double factor = std::sqrt(budget * side * side / static_cast<double>(size.pixels()));
  const PictureSize grid =
      within({whole(factor * size.width / side), whole(factor * size.height / side)}, budget);
  const uint32_t longest = tower.table_side / tower.merge;
  return {std::min(grid.width, longest), std::min(grid.height, longest)};
}

}  // namespace

PictureWords picture_words(TowerKind kind) {
  switch (kind) {
    case TowerKind::kQwen35:
      return {"<|image_pad|>", "<|vision_start|><|image_pad|><|vision_end|>", "<|image_pad|>"};
    case TowerKind::kGemma4:
      return {"<|image|>", "<|image|>", "<pad>"};
    default:
      return {"<image>", "<image>", "<image>"};
  }
}

uint32_t PictureLayout::tokens() const {
  uint32_t sum = 0;
  for (const Tile& tile : tiles) {
    sum += tile.grid.pixels();
  }
  return sum;
}

uint32_t usual_picture_tokens(const TowerConfig& tower) {
  return tower.kind == TowerKind::kIdefics3
             ? lay_out_tiles(tower, {1, 1}, tower.longest_edge).tokens()
             : tower.most_tokens;
}

uint32_t low_picture_tokens(const TowerConfig& tower) {
  constexpr uint32_t kOf512Pixels = 256;
  return tower.kind == TowerKind::kIdefics3 ? tokens_in_tile(tower)
         : tower.kind == TowerKind::kGemma4 ? kGemmaBudgets.front()
                                            : kOf512Pixels;
}

PictureLayout lay_out(const TowerConfig& tower, PictureSize size, uint32_t most_tokens) {
  if (tower.kind == TowerKind::kIdefics3) {
    uint32_t edge = tower.longest_edge;
    while (edge > tower.tile && lay_out_tiles(tower, size, edge).tokens() > most_tokens) {
      edge = (edge - 1) / tower.tile * tower.tile;
    }
    return lay_out_tiles(tower, size, edge);
  }
  const bool is_qwen = tower.kind == TowerKind::kQwen35;
  const PictureSize grid = (is_qwen ? qwen_grid : gemma_grid)(tower, size, most_tokens);
  const uint32_t side = tower.patch * tower.merge;
  const PictureSize resized{grid.width * side, grid.height * side};
  return {.sizes = {resized},
          .tiles = {{.copy = 0, .left = 0, .top = 0, .size = resized, .grid = grid}},
          .text = is_qwen ? "<|image_pad|>" : "<|image><|image|><image|>"};
}

}  // namespace egang
