// Which of a batch's draft tokens are worth their rows.
#pragma once

#include <cstdint>
#include <span>

#include "engine/sampling/drafts/draft.hpp"
#include "engine/sampling/drafts/row_costs.hpp"

namespace egang {

struct StepTerms {
  const RowCosts& costs;
  uint32_t most_rows;  // including each sequence's real token; at most kRowsPerRecurrence
  double spent = 0;    // the draft model's time for this step, with one row's cost as 1
};

// Shortens each sequence's draft, maybe to nothing, so that the batch gets the most tokens for its
// time. Returns the expected number of tokens per unit of time, with one row's cost as the unit.
double keep_those_that_pay(std::span<Draft> batch, const StepTerms& terms) noexcept;

}  // namespace egang
