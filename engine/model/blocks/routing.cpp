#include "engine/model/blocks/routing.hpp"

#include <array>
#include <cmath>
#include <limits>

#include "engine/kernels/series.hpp"

namespace egang {

Routing::Routing(Stage& stage, Rows scores, uint32_t experts, uint32_t used, uint32_t group_rows)
    : rows_(stage.rows),
      experts_(experts),
      used_(used),
      group_rows_(group_rows),
      picks_(stage.take<Pick>(picks())),
      rows_by_place_(stage.take<uint32_t>(picks())),
      groups_(stage.take<Group>(most_groups())),
      group_count_(stage.take<uint32_t>(1)) {
  const Kernels& kernels = stage.work->kernels;
  const bool few = rows_ <= kFewRows;
  if (!few) {
    stage.add_for_rows(experts * used, [self = *this, &kernels, scores](uint32_t row, uint32_t) {
      self.choose(kernels, row, scores[row]);
    });
  }
  stage.add(1, [self = *this, &kernels, scores, few,
                counts = stage.work->expert_counts[0]](Chunk /*chunk*/) {
    for (uint32_t row = 0; few && row < self.rows_; ++row) {
      self.choose(kernels, row, scores[row]);
    }
    const uint32_t read = self.sort();
    if (!few) {
      *counts = {.offered = counts->offered + self.experts_, .read = counts->read + read};
    }
  });
}

uint32_t Routing::most_groups() const {
  return std::min(picks(), experts_ + picks() / group_rows_);
}

void Routing::choose(const Kernels& kernels, uint32_t row, float* scores) const {
  // A chosen expert must rank below all others, also where a broken model gives no numbers.
  for (uint32_t expert = 0; expert < experts_; ++expert) {
    scores[expert] = std::isfinite(scores[expert]) ? scores[expert] : 0;
  }
  Pick* picks = picks_ + size_t{row} * used_;
  double highest = 0;
  double sum = 0;
  std::array<double, kMaxUsedExperts> powers;
  for (uint32_t rank = 0; rank < used_; ++rank) {
    const uint32_t expert = kernels.find_highest(scores, experts_);
    highest = rank == 0 ? scores[expert] : highest;
    powers[rank] = exponential(scores[expert] - highest);
    sum += powers[rank];
    picks[rank].expert = expert;
    scores[expert] = -std::numeric_limits<float>::infinity();
  }
  for (uint32_t rank = 0; rank < used_; ++rank) {
    picks[rank].weight = static_cast<float>(powers[rank] / sum);
  }
}

uint32_t Routing::sort() const {
  std::array<uint32_t, kMaxExperts> next;
  std::fill_n(next.begin(), experts_, 0);
  for (uint32_t index = 0; index < picks(); ++index) {
    ++next[picks_[index].expert];
  }
  const uint32_t read = experts_ - std::count(next.begin(), next.begin() + experts_, 0);
  uint32_t place = 0;
  uint32_t groups = 0;
  for (uint32_t expert = 0; expert < experts_; ++expert) {
    uint32_t left = next[expert];
    next[expert] = place;
    // Groups of even size, since a small one costs much for each of its rows.
    for (uint32_t parts = divide_up(left, group_rows_); parts > 0; --parts) {
      const uint32_t count = std::min(left, round_up(divide_up(left, parts), kFewRows));
      groups_[groups++] = {.expert = expert, .first = place, .count = count};
      place += count;
      left -= count;
    }
  }
  *group_count_ = groups;
  for (uint32_t index = 0; index < picks(); ++index) {
    picks_[index].place = next[picks_[index].expert]++;
    rows_by_place_[picks_[index].place] = index / used_;
  }
  return read;
}

}  // namespace egang
