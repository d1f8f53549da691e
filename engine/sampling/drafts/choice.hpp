// Which of a batch's draft tokens are worth their rows.
#pragma once

#include <cstdint>
#include <span>

#include "engine/sampling/drafts/draft.hpp"
#include "engine/sampling/drafts/row_costs.hpp"

namespace egang {

struct StepTerms {
  const RowCosts& costs;
  uint32_t most_rows;  // with one for each sequence, and up to kRowsPerRecurrence
  double spent = 0;    // on a draft model, for this step
};

// Cuts each sequence's draft tokens to those that give the batch the most tokens for its time,
// which may be none. Returns the tokens that it expects in the time of one row.
double keep_those_that_pay(std::span<Draft> batch, const StepTerms& terms) noexcept;

}  // namespace egang
