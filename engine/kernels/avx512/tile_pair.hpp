// Two tiles as one vector of 32 lanes, so that each activation is loaded once for both.
#pragma once

#include <cstdint>

#include "engine/kernels/generic/super_dots.hpp"

namespace egang {

template <typename Half>
struct Both {
  Half upper;
  Half lower;
};

// As much of a vector type as a block's products need.
template <typename V>
struct TilePair {
  using Floats = Both<typename V::Floats>;
  using Ints = Both<typename V::Ints>;

  static constexpr bool kHasDot4 = true;
  static constexpr bool kHasWords = true;
  static constexpr size_t kSuperTokens = 6;

  static Floats splat(float value) { return {V::splat(value), V::splat(value)}; }
  static void store(Floats a, float* out) {
    V::store(a.upper, out);
    V::store(a.lower, out + kLanes);
  }
  static Floats add(Floats a, Floats b) {
    return {V::add(a.upper, b.upper), V::add(a.lower, b.lower)};
  }
  static Floats mul(Floats a, Floats b) {
    return {V::mul(a.upper, b.upper), V::mul(a.lower, b.lower)};
  }
  static Floats fma(Floats a, Floats b, Floats c) {
    return {V::fma(a.upper, b.upper, c.upper), V::fma(a.lower, b.lower, c.lower)};
  }

  static Ints splat_int(int32_t value) { return {V::splat_int(value), V::splat_int(value)}; }
  static Ints splat_four(const int8_t* bytes) {
    return {V::splat_four(bytes), V::splat_four(bytes)};
  }
  static Ints toggle(Ints a, Ints b) {
    return {V::toggle(a.upper, b.upper), V::toggle(a.lower, b.lower)};
  }
  static Ints dot4(Ints weights, Ints activations, Ints sums) {
    return {V::dot4(weights.upper, activations.upper, sums.upper),
            V::dot4(weights.lower, activations.lower, sums.lower)};
  }
  static Ints dot_words(Ints a, Ints b, Ints sums) {
    return {V::dot_words(a.upper, b.upper, sums.upper), V::dot_words(a.lower, b.lower, sums.lower)};
  }
  static Ints add(Ints a, Ints b) { return {V::add(a.upper, b.upper), V::add(a.lower, b.lower)}; }
  static Ints shift_left(Ints a, int count) {
    return {V::shift_left(a.upper, count), V::shift_left(a.lower, count)};
  }
  static Ints multiply_add(Ints a, Ints b, Ints sums) {
    return {V::multiply_add(a.upper, b.upper, sums.upper),
            V::multiply_add(a.lower, b.lower, sums.lower)};
  }
  static Floats to_floats(Ints a) { return {V::to_floats(a.upper), V::to_floats(a.lower)}; }

  template <typename BlockQuants>
  struct Quants {
    const BlockQuants& upper;
    const BlockQuants& lower;

    template <typename>
    Ints bytes(uint32_t four) const {
      return {upper.template bytes<V>(four), lower.template bytes<V>(four)};
    }
  };

  template <typename BlockQuants>
  static Quants<BlockQuants> join_quants(const BlockQuants& upper, const BlockQuants& lower) {
    return {upper, lower};
  }
  static Factors<TilePair> join(const Factors<V>& upper, const Factors<V>& lower) {
    return {{upper.first, lower.first}, {upper.second, lower.second}};
  }

  template <typename Type>
  struct SuperBlock {
    PackedSuperBlock<V, Type> upper;
    PackedSuperBlock<V, Type> lower;

    Ints quants(uint32_t part, uint32_t four) const {
      return {upper.quants(part, four), lower.quants(part, four)};
    }
    Ints group_scale(uint32_t group) const {
      return {upper.group_scale(group), lower.group_scale(group)};
    }
    SuperScales<TilePair, Type::kSuperForm> scales() const {
      const auto one = upper.scales();
      const auto other = lower.scales();
      SuperScales<TilePair, Type::kSuperForm> both{.scale = {one.scale, other.scale},
                                                   .minimum = {one.minimum, other.minimum}};
      for (size_t index = 0; index < both.lows.size(); ++index) {
        both.lows[index] = {one.lows[index], other.lows[index]};
      }
      return both;
    }
  };
};

}  // namespace egang
