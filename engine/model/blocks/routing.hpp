// Which experts each row of a batch goes to, and the same choices sorted by expert.
#pragma once

#include <cstdint>

#include "engine/model/waves/plan.hpp"

namespace egang {

constexpr uint32_t kMaxExperts = 1024;
constexpr uint32_t kMaxUsedExperts = 32;

class Routing {
 public:
  struct Pick {
    uint32_t expert;
    float weight;
    uint32_t place;  // among all picks, sorted by expert and then by row
  };
  // Neighbouring places of one expert.
  struct Group {
    uint32_t expert;
    uint32_t first;
    uint32_t count;
  };

  // Adds the waves. A row takes its `used` highest scores, the lower index on a tie, and weighs
  // them by their softmax. A group has up to `group_rows`.
  Routing(Stage& stage, Rows scores, uint32_t experts, uint32_t used, uint32_t group_rows);

  uint32_t picks() const { return rows_ * used_; }
  uint32_t most_groups() const;
  uint32_t group_rows() const { return group_rows_; }

  // The rest is for later waves.
  const Pick* picks_of(uint32_t row) const { return picks_ + size_t{row} * used_; }
  uint32_t row_at(uint32_t place) const { return rows_by_place_[place]; }
  uint32_t group_count() const { return *group_count_; }
  const Group& group(uint32_t index) const { return groups_[index]; }

 private:
  void choose(const Kernels& kernels, uint32_t row, float* scores) const;
  // Returns how many experts were picked at all.
  uint32_t sort() const;

  uint32_t rows_;
  uint32_t experts_;
  uint32_t used_;
  uint32_t group_rows_;
  Pick* picks_;  // for each row, from the highest score down
  uint32_t* rows_by_place_;
  Group* groups_;
  uint32_t* group_count_;
};

}  // namespace egang
