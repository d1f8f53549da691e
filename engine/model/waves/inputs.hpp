// Norms and quantizes what a matrix product multiplies. For few rows each worker does that for
// itself on its first chunk, which saves a barrier. A larger batch has a wave for it.
#pragma once

#include "engine/model/waves/plan.hpp"

namespace egang {

// Call it before adding the wave that reads step.source.
void plan_input(Plan& plan, Step step);

// Call it once in each chunk of that wave.
Input input_of(const Step& step, Chunk chunk);

}  // namespace egang
