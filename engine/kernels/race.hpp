#pragma once

#include "engine/kernels/kernels.hpp"

namespace egang {

// Times both on one product of prefill's kind, which takes about a millisecond in all. The answer
// changes the speed alone, since all kernels give the same bits.
bool prefills_faster(const Kernels& challenger, const Kernels& holder);

}  // namespace egang
