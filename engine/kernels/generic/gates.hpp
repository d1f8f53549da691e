// Activations, and the gates that are made of them.
#pragma once

#include <cstdint>

#include "engine/kernels/generic/exp.hpp"
#include "engine/kernels/input.hpp"

namespace egang::generic {

// value / (1 + e^power), which is value * sigmoid(-power).
template <typename V>
V::Floats damp(typename V::Floats value, typename V::Floats power) {
  return V::div(value, V::add(V::splat(1), exp<V>(power)));
}

template <typename V>
V::Floats silu(typename V::Floats x) {
  return damp<V>(x, V::mul(x, V::splat(-1)));
}

template <typename V>
[[gnu::flatten]] void swiglu(const float* gate, const float* up, uint32_t size, float* out) {
  for (uint32_t index = 0; index < size; index += kLanes) {
    V::store(V::mul(silu<V>(V::load(gate + index)), V::load(up + index)), out + index);
  }
}

template <typename V>
[[gnu::flatten]] void clamped_swiglu(const float* gate, const float* up, uint32_t size,
                                     float* out) {
  constexpr float kLimit = 7;
  constexpr float kSteepness = 1.702F;
  for (uint32_t index = 0; index < size; index += kLanes) {
    const auto x = V::min(V::splat(kLimit), V::load(gate + index));
    const auto y = V::min(V::splat(kLimit), V::max(V::splat(-kLimit), V::load(up + index)));
    const auto gated = damp<V>(x, V::mul(x, V::splat(-kSteepness)));
    V::store(V::mul(gated, V::add(y, V::splat(1))), out + index);
  }
}

// (1 + tanh y) / 2 is 1 / (1 + e^(-2y)), and here y = sqrt(2 / pi) (x + 0.044715 x^3).
template <typename V>
[[gnu::flatten]] void gelu(const float* values, uint32_t size, float* out) {
  constexpr float kLinear = -1.5957691F;
  constexpr float kCubic = -0.071354816F;
  for (uint32_t index = 0; index < size; index += kLanes) {
    const auto x = V::load(values + index);
    const auto power = V::mul(x, V::fma(V::mul(x, x), V::splat(kCubic), V::splat(kLinear)));
    V::store(damp<V>(x, power), out + index);
  }
}

// The normal distribution is 1/2 + x p(x^2) / q(x^2), a minimax fit up to |x| = 5.25. Apart from
// rounding, the result is within 4e-7 of x (1 + erf(x / sqrt 2)) / 2 there.
template <typename V>
[[gnu::flatten]] void exact_gelu(const float* values, uint32_t size, float* out) {
  constexpr float kLimit = 5.25F;
  for (uint32_t index = 0; index < size; index += kLanes) {
    const auto x = V::max(V::splat(-kLimit), V::load(values + index));
    const auto held = V::min(V::splat(kLimit), x);
    const auto square = V::mul(held, held);
    const auto series = [&](float highest, auto... others) {
      auto sum = V::splat(highest);
      ((sum = V::fma(sum, square, V::splat(others))), ...);
      return sum;
    };
    const auto p =
        series(7.79168568e-6F, 4.24256723e-4F, 6.19334728e-3F, 0.0591546297F, 0.398939729F);
    const auto q =
        series(6.46100887e-7F, 1.54417168e-4F, 3.31559614e-3F, 0.0430480056F, 0.314918816F, 1.0F);
    V::store(V::mul(x, V::fma(held, V::div(p, q), V::splat(0.5F))), out + index);
  }
}

template <typename V>
[[gnu::flatten]] void sigmoid_gate(const float* gate, uint32_t size, float* values) {
  for (uint32_t index = 0; index < size; index += kLanes) {
    const auto power = V::mul(V::load(gate + index), V::splat(-1));
    V::store(damp<V>(V::load(values + index), power), values + index);
  }
}

// tanh y is 2 / (1 + e^(-2y)) - 1.
template <typename V>
[[gnu::flatten]] void soft_cap(float cap, uint32_t size, float* values) {
  for (uint32_t index = 0; index < size; index += kLanes) {
    const auto power = V::mul(V::load(values + index), V::splat(-2 / cap));
    V::store(V::add(damp<V>(V::splat(2 * cap), power), V::splat(-cap)), values + index);
  }
}

}  // namespace egang::generic
