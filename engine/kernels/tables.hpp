// Each table is compiled for its own instruction set. Reach them through kernels_for().
#pragma once

#include "engine/kernels/kernels.hpp"

namespace egang {

extern const Kernels kPortableKernels;
extern const Kernels kAvx2Kernels;
extern const Kernels kAvxVnniKernels;
extern const Kernels kAvx512Kernels;
extern const Kernels kAvx512VnniKernels;
extern const Kernels kZenKernels;
extern const Kernels kAmxKernels;
extern const Kernels kNeonKernels;
extern const Kernels kNeonI8mmKernels;

}  // namespace egang
