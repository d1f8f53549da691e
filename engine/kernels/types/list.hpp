// The table of tensor types. Each is a struct with:
//
//   kNumber      GGUF's number for it
//   kColumns     the columns in a block, a multiple of kBlockColumns
//   kCost        the time that a weight takes, with a 4-bit one as 1
//   Stored       one row's block, as a file has it
//   Packed       the same block of a tile's 16 rows
//   pack()       copies a Stored into one lane of a Packed
//   weight()     reads one weight back
//
// A type of floats packs a vector for each column. A type with a scale for each 32 columns packs
// its `quants`, and describes itself to generic/dots.hpp:
//
//   kForm            the bits in a quant, and how it is scaled
//   factors()        a block's scales, on any vector type
//
// A type with super-blocks packs the quants of its `parts`, and its `minimums` if it has any. It
// describes itself to generic/super_dots.hpp:
//
//   kSuperForm       the bits in a quant, and the groups of columns that share a scale
//   group_factors()  the groups' scales and minimums, which are whole numbers
//   scale()          the super-block's scale, on any vector type
#pragma once

#include "engine/kernels/types/floats.hpp"
#include "engine/kernels/types/iq3_s.hpp"
#include "engine/kernels/types/iq3_xxs.hpp"
#include "engine/kernels/types/iq4_nl.hpp"
#include "engine/kernels/types/iq4_xs.hpp"
#include "engine/kernels/types/mxfp4.hpp"
#include "engine/kernels/types/q2_k.hpp"
#include "engine/kernels/types/q3_k.hpp"
#include "engine/kernels/types/q4_0.hpp"
#include "engine/kernels/types/q4_1.hpp"
#include "engine/kernels/types/q4_k.hpp"
#include "engine/kernels/types/q5_0.hpp"
#include "engine/kernels/types/q5_1.hpp"
#include "engine/kernels/types/q5_k.hpp"
#include "engine/kernels/types/q6_k.hpp"
#include "engine/kernels/types/q8_0.hpp"

namespace egang {

template <typename... Types>
struct TypeList {};

using AllTypes =
    TypeList<F32, F16, Bf16, Q4Type0, Q4Type1, Q5Type0, Q5Type1, Q8Type0, Q2TypeK, Q3TypeK, Q4TypeK,
             Q5TypeK, Q6TypeK, Iq3TypeXxs, Iq3TypeS, Iq4TypeNl, Iq4TypeXs, Mxfp4Type>;

}  // namespace egang
