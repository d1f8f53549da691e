// Makes the table of kernels from a vector type V. portable/kernels.cpp says what V must have.
//
// V must have internal linkage, so that all code made from it has too. Otherwise the linker could
// pick, for every caller, a copy of a function that was compiled for an instruction set that this
// CPU lacks. A test looks for such copies.
#pragma once

#include <array>

#include "engine/kernels/generic/attention.hpp"
#include "engine/kernels/generic/bounded.hpp"
#include "engine/kernels/generic/gates.hpp"
#include "engine/kernels/generic/matrix.hpp"
#include "engine/kernels/generic/peak.hpp"
#include "engine/kernels/generic/quantize.hpp"
#include "engine/kernels/generic/recurrences.hpp"
#include "engine/kernels/generic/rows.hpp"
#include "engine/kernels/generic/super_matrix.hpp"
#include "engine/kernels/generic/words.hpp"
#include "engine/kernels/kernels.hpp"
#include "engine/kernels/tables.hpp"
#include "engine/kernels/types/list.hpp"

namespace egang::generic {

template <typename V, typename Type>
constexpr MatrixKernel matrix_kernel() {
  if constexpr (HasSuperBlocks<Type>) {
    return {multiply_super_blocks<V, Type>, V::kSpeed / 10 * 11 / Type::kCost};
  } else {
    return {multiply<V, Type>, V::kSpeed / Type::kCost};
  }
}

template <typename V, typename... Types>
constexpr auto matrix_kernels(TypeList<Types...> /*types*/) {
  return std::array{matrix_kernel<V, Types>()...};
}

template <typename V>
constexpr auto kMatrixKernels = matrix_kernels<V>(AllTypes{});

// Null where Q8_0's own kernel is as fast.
template <typename V>
constexpr MatrixKernel bounded_kernel() {
  if constexpr (V::kHasDot4) {
    return {};
  } else {
    return {multiply_bounded<V>, V::kSpeed / 10 * 8};
  }
}

template <typename V>
constexpr Kernels make_table(const char* name,
                             const MatrixKernel* matrix = kMatrixKernels<V>.data()) noexcept {
  return {.name = name,
          .matrix = matrix,
          .bounded_q8_0 = bounded_kernel<V>(),
          .words = {multiply_words<V>, V::kSpeed / 5 * 2, kWordTiles<V> == 2},
          .attention_speed = V::kSpeed / F16::kCost,
          .quantize = quantize<V>,
          .quantize_bounded = quantize_bounded<V>,
          .quantize_super_blocks = quantize_super_blocks<V>,
          .quantize_words = quantize_words<V>,
          .rms_norm = rms_norm<V>,
          .layer_norm = layer_norm<V>,
          .add = add<V>,
          .add_multiple = add_multiple<V>,
          .scale = scale<V>,
          .multiply_each = multiply_each<V>,
          .swiglu = swiglu<V>,
          .clamped_swiglu = clamped_swiglu<V>,
          .gelu = gelu<V>,
          .exact_gelu = exact_gelu<V>,
          .sigmoid_gate = sigmoid_gate<V>,
          .soft_cap = soft_cap<V>,
          .rotate = rotate<V>,
          .to_halves = to_halves<V>,
          .find_highest = find_highest<V>,
          .attend = attend<V>,
          .fold = fold<V>,
          .finish = finish<V>,
          .convolve = convolve<V>,
          .delta_rule = delta_rule<V>,
          .multiply_at_peak = multiply_at_peak<V>};
}

}  // namespace egang::generic
