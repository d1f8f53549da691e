// Attention over a store. A row's result is the fold of its pages from first to last, however the
// work is cut: few rows compute their pages side by side and fold them afterwards, and a larger
// batch goes through its rows side by side and folds as it goes.
#pragma once

#include "engine/model/waves/plan.hpp"

namespace egang {

struct AttentionSpan {
  uint32_t store = 0;
  uint32_t heads = 0;
  uint32_t kv_heads = 0;
  uint32_t head_size = 0;
  uint32_t window = 0;  // 0 for none
  bool is_bidirectional = false;
  float scale = 0;
};

class PagedAttention {
 public:
  // Adds the waves. The span must outlive them.
  PagedAttention(Stage& stage, const AttentionSpan& span, Rows queries);

  // Once they have run: writes one row's result. It uses the slot's scratch. `sinks` may be null.
  void finish(uint32_t row, uint32_t slot, const float* sinks, float* out) const;

 private:
  class Group;

  uint32_t first_position(uint32_t row) const;
  uint32_t last_position(uint32_t row) const;
  uint32_t pages_of(uint32_t row) const;
  // How many rows, of those before `end`, follow each other in one sequence and see the same pages.
  uint32_t run_from(uint32_t first, uint32_t end) const;
  uint32_t parts_for(const Stage& stage, uint32_t chunks_per_group) const;
  void plan_apart(const Stage& stage) const;
  void plan_folding(const Stage& stage, uint32_t pages) const;

  const Workspace* work_;
  const AttentionSpan* span_;
  Rows queries_;
  Rows partials_;  // every head's, for each row and each page that is kept apart
  uint32_t rows_;
  uint32_t kept_ = 1;   // partials for each row
  bool folded_ = true;  // whether a row's first partial ends up covering all its pages
};

}  // namespace egang
