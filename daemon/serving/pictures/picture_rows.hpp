#pragma once

#include <memory>
#include <span>
#include <vector>

#include "daemon/serving/models/tower_info.hpp"
#include "daemon/serving/pictures/prompt_pictures.hpp"
#include "engine/model/forward.hpp"

namespace egang {

// What the tower has made of one tile: a row of the text model's size for each token.
struct TileEmbeddings {
  Reservation memory;
  std::unique_ptr<float[]> values;
};

// What its pictures change about a sequence's rows. Its noexcept functions are on the step's path.
class PictureRows {
 public:
  // Both must outlive it. For a prompt with no pictures, they may be null.
  PictureRows(const PromptPictures* pictures, const TowerInfo* tower);

  // The tiles that reach past this position and have no embeddings, each once.
  std::vector<const PictureSpan*> lacking_from(uint32_t position) const;
  // The first position from this one on that cannot run for want of them, or UINT32_MAX.
  uint32_t first_lacking(uint32_t position) const noexcept;
  void supply(const TileKey& key, const std::shared_ptr<const TileEmbeddings>& embeddings);
  void drop_embeddings();

  // The tile that a step must finish, if its last row has this position.
  const PictureSpan* unfinished_at(uint32_t position) const noexcept;
  // Completes a row that has its position and its token.
  void describe(Row& row) const noexcept;

 private:
  struct Part {
    const PictureSpan* span;
    uint32_t lag_before;  // as in Sight
    uint32_t lag_after;
    std::shared_ptr<const TileEmbeddings> embeddings{};
  };

  // Those that end after this position.
  std::span<const Part> parts_from(uint32_t position) const noexcept;

  const PromptPictures* pictures_;
  const TowerInfo* tower_;
  std::vector<Part> parts_;
};

}  // namespace egang
