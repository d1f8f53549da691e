#include "daemon/serving/pictures/picture_rows.hpp"

#include <algorithm>
#include <set>

namespace egang {

PictureRows::PictureRows(const PromptPictures* pictures, const TowerInfo* tower)
    : pictures_(pictures), tower_(tower) {
  if (pictures == nullptr) {
    return;
  }
  uint32_t lag = 0;
  for (const PictureSpan& span : pictures->spans) {
    // The text goes on from the picture's highest coordinate.
    const uint32_t positions =
        tower->has_axes() ? std::max(span.grid.width, span.grid.height) : span.size();
    parts_.push_back({&span, lag, lag + span.size() - positions});
    lag = parts_.back().lag_after;
  }
}

std::span<const PictureRows::Part> PictureRows::parts_from(uint32_t position) const noexcept {
  return {std::ranges::upper_bound(parts_, position, {},
                                   [](const Part& part) { return part.span->end(); }),
          parts_.end()};
}

std::vector<const PictureSpan*> PictureRows::lacking_from(uint32_t position) const {
  std::vector<const PictureSpan*> spans;
  std::set<TileKey> keys;
  for (const Part& part : parts_from(position)) {
    if (!part.embeddings && keys.insert(part.span->key).second) {
      spans.push_back(part.span);
    }
  }
  return spans;
}

uint32_t PictureRows::first_lacking(uint32_t position) const noexcept {
  for (const Part& part : parts_from(position)) {
    if (!part.embeddings) {
      return std::max(part.span->first, position);
    }
  }
  return UINT32_MAX;
}

void PictureRows::supply(const TileKey& key,
                         const std::shared_ptr<const TileEmbeddings>& embeddings) {
  for (Part& part : parts_) {
    if (part.span->key == key) {
      part.embeddings = embeddings;
    }
  }
}

void PictureRows::drop_embeddings() {
  for (Part& part : parts_) {
    part.embeddings.reset();
  }
}

const PictureSpan* PictureRows::unfinished_at(uint32_t position) const noexcept {
  const std::span<const Part> later = parts_from(position + 1);
  return !later.empty() && tower_->looks_ahead && later.front().span->first <= position
             ? later.front().span
             : nullptr;
}

void PictureRows::describe(Row& row) const noexcept {
  const std::span<const Part> later = parts_from(row.position);
  if (later.empty()) {
    row.sight.lag = parts_.empty() ? 0 : parts_.back().lag_after;
    return;
  }
  const Part& part = later.front();
  const PictureSpan& span = *part.span;
  row.sight.lag = part.lag_before;
  if (row.position < span.first) {
    return;
  }
  const uint32_t index = row.position - span.first;
  row.token = pictures_->row_token;
  row.sight.embedding = &part.embeddings->values[size_t{index} * tower_->config.tower.outputs];
  row.sight.ahead = tower_->looks_ahead ? span.size() - 1 - index : 0;
  if (tower_->has_axes()) {
    row.sight.lag += index;
    row.sight.down = index / span.grid.width;
    row.sight.across = index % span.grid.width;
  }
}

}  // namespace egang
