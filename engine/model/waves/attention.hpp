// Attention. A row's result is the fold of its pieces from first to last, however the work is cut:
// few rows compute their pieces side by side and fold them afterwards, and a larger batch goes
// through its rows side by side and folds as it goes.
#pragma once

#include "engine/model/waves/plan.hpp"

namespace egang {

constexpr uint32_t kMaxAttentionWaves = 128;

// `pieces` covers the furthest row. Returns the result, as the input of the next product.
Source plan_attention(Plan& plan, Step step, uint32_t pieces);

// Writes one row of step.source. It uses the slot's scratch.
void finish_attention(const Step& step, uint32_t row, uint32_t slot, float* out);

}  // namespace egang
