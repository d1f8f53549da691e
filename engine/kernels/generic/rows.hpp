// Operations on one row of activations.
#pragma once

#include <cstdint>

#include "engine/kernels/input.hpp"

namespace egang::generic {

template <typename V>
void rms_norm(const float* values, const float* weights, uint32_t size, float epsilon, float* out) {
  auto squares = V::splat(0);
  for (uint32_t index = 0; index < size; index += kLanes) {
    const auto part = V::load(values + index);
    squares = V::fma(part, part, squares);
  }
  const float mean = V::sum(squares) / static_cast<float>(size);
  const auto factor = V::splat(1 / __builtin_sqrtf(mean + epsilon));
  for (uint32_t index = 0; index < size; index += kLanes) {
    const auto scaled = V::mul(V::load(values + index), factor);
    V::store(V::mul(scaled, V::load(weights + index)), out + index);
  }
}

template <typename V>
void layer_norm(const float* values, const float* weights, const float* bias, uint32_t size,
                float epsilon, float* out) {
  auto sums = V::splat(0);
  for (uint32_t index = 0; index < size; index += kLanes) {
    sums = V::add(sums, V::load(values + index));
  }
  const auto shift = V::splat(-V::sum(sums) / static_cast<float>(size));
  for (uint32_t index = 0; index < size; index += kLanes) {
    V::store(V::add(V::load(values + index), shift), out + index);
  }
  rms_norm<V>(out, weights, size, epsilon, out);
  for (uint32_t index = 0; index < size; index += kLanes) {
    V::store(V::add(V::load(out + index), V::load(bias + index)), out + index);
  }
}

template <typename V>
void add(const float* values, uint32_t size, float* sums) {
  for (uint32_t index = 0; index < size; index += kLanes) {
    V::store(V::add(V::load(sums + index), V::load(values + index)), sums + index);
  }
}

template <typename V>
void add_multiple(const float* values, float factor, uint32_t size, float* sums) {
  for (uint32_t index = 0; index < size; index += kLanes) {
    const auto sum = V::fma(V::load(values + index), V::splat(factor), V::load(sums + index));
    V::store(sum, sums + index);
  }
}

template <typename V>
void scale(const float* values, float factor, uint32_t size, float* out) {
  for (uint32_t index = 0; index < size; index += kLanes) {
    V::store(V::mul(V::load(values + index), V::splat(factor)), out + index);
  }
}

template <typename V>
void multiply_each(const float* values, const float* factors, uint32_t size, float* out) {
  for (uint32_t index = 0; index < size; index += kLanes) {
    V::store(V::mul(V::load(values + index), V::load(factors + index)), out + index);
  }
}

template <typename V>
void rotate(const float* rope_table, uint32_t size, float* head) {
  for (uint32_t index = 0; index < size; index += kLanes) {
    const auto part = V::load(head + index);
    const auto straight = V::mul(part, V::load(rope_table + index));
    V::store(V::fma(V::swap_pairs(part), V::load(rope_table + size + index), straight),
             head + index);
  }
}

template <typename V>
void to_halves(const float* values, uint32_t size, uint16_t* out) {
  for (uint32_t index = 0; index < size; index += kLanes) {
    V::store(V::load(values + index), out + index);
  }
}

template <typename V>
uint32_t find_highest(const float* values, uint32_t size) {
  auto highs = V::splat(-__builtin_inff());
  uint32_t index = 0;
  for (; index + kLanes <= size; index += kLanes) {
    highs = V::max(V::load(values + index), highs);
  }
  float highest = V::highest(highs);
  for (; index < size; ++index) {
    highest = values[index] > highest ? values[index] : highest;
  }
  for (index = 0; index < size; ++index) {
    if (values[index] == highest) {
      return index;
    }
  }
  return 0;  // Every value is NaN.
}

}  // namespace egang::generic
