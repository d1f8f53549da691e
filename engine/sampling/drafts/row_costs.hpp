#pragma once

#include <array>
#include <cstdint>

#include "engine/model/limits.hpp"

namespace egang {

// What a step of so many rows costs on this machine, with one row as 1.
//
// Speed drifts with the context, the width and the load, so costs are learnt only from the ratio
// of two neighbouring steps. What was learnt fades, so a number of rows that once looked expensive
// is tried again.
class RowCosts {
 public:
  // `draft` is a first estimate of what one pass of the draft model costs.
  explicit RowCosts(double draft = 0) : first_draft_(draft), draft_(draft) {}

  // Each row past the first costs `per_row`, whatever is measured.
  static RowCosts fixed(double per_row, double draft = 0);

  double of(uint32_t rows) const noexcept;
  double of_draft() const noexcept { return draft_; }

  // Call it for each step in which every sequence decodes.
  void note_step(uint32_t rows, double seconds) noexcept;
  // Call it for a pass of the draft model over a few rows.
  void note_draft(double seconds) noexcept;
  // Something else has run since the last step, so the next step is not compared with it.
  void note_gap() noexcept { last_rows_ = 0; }

 private:
  double logarithm_of(uint32_t rows) const noexcept;

  // A cost's logarithm is usual_logarithm() times the steepness, plus that row count's bump.
  double steepness_ = 1;
  std::array<double, kRowsPerRecurrence + 1> bumps_{};
  double first_draft_;
  double draft_;
  double per_row_ = -1;  // if fixed

  uint32_t lessons_ = 0;
  uint32_t last_rows_ = 0;
  double last_seconds_ = 0;
};

}  // namespace egang
