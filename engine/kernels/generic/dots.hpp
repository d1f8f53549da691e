// What the quantized types are made of: exact integer dot products of a block, and their scaling.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/kernels/generic/unroll.hpp"
#include "engine/kernels/input.hpp"

namespace egang {

template <typename V, size_t Tokens>
using Sums = std::array<typename V::Floats, Tokens>;

template <typename V, size_t Tokens>
using Dots = std::array<typename V::Ints, Tokens>;

constexpr uint32_t kFoursPerBlock = kBlockColumns / 4;

// 0, 4, 1, 5 and so on: the two nibbles of a byte are used one after the other.
constexpr uint32_t four_at(uint32_t step) {
  return step / 2 + step % 2 * (kFoursPerBlock / 2);
}

template <typename V>
V::Ints splat_four(Input input, uint32_t token, uint32_t four) {
  return V::splat_four(&input.block_of(token).quants[size_t{four} * 4]);
}

// Adds Factor times the dot products, by way of 16-bit sums that are widened before they overflow.
template <typename V, uint32_t Bits, int16_t Factor, size_t Tokens, typename Quants>
[[gnu::always_inline]] inline void add_narrow_dots(Quants quants, Input input,
                                                   Dots<V, Tokens>& dots) {
  constexpr uint32_t kSteps = kFoursPerBlock >> (Bits - 4);
  static_assert(kSteps > 0 && kSteps * 2 * ((1 << Bits) - 1) * 127 <= INT16_MAX);
  Dots<V, Tokens> narrow;
  unroll<kFoursPerBlock>([&](uint32_t step) {
    const auto weights = quants(four_at(step));
    unroll<Tokens>([&](uint32_t token) {
      const auto pairs = V::dot2(weights, splat_four<V>(input, token, four_at(step)));
      narrow[token] = step % kSteps == 0 ? pairs : V::add_narrow(narrow[token], pairs);
      if (step % kSteps == kSteps - 1) {
        dots[token] = V::add(dots[token], V::widen(narrow[token], Factor));
      }
    });
  });
}

// Σ (weight - Zero) * activation over one block, for each row and token. quants(four) gives columns
// 4 * four to 4 * four + 3 of every row, as unsigned numbers of `Bits` bits.
template <typename V, size_t Tokens, uint32_t Bits, int32_t Zero, typename Quants>
[[gnu::always_inline]] inline Dots<V, Tokens> block_dots(Quants quants, Input input) {
  static_assert(Zero % 8 == 0);
  const auto offset = [&](uint32_t token) {
    return V::splat_int(input.block_of(token).offset * (Zero / 8));
  };
  Dots<V, Tokens> dots{};
  if constexpr (V::kHasDot4) {
    unroll<Tokens>([&](uint32_t token) { dots[token] = offset(token); });
    unroll<kFoursPerBlock>([&](uint32_t step) {
      const auto weights = quants(four_at(step));
      unroll<Tokens>([&](uint32_t token) {
        dots[token] = V::dot4(weights, splat_four<V>(input, token, four_at(step)), dots[token]);
      });
    });
  } else {
    if constexpr (Bits < 8) {
      add_narrow_dots<V, Bits, 1>(quants, input, dots);
    } else {
      // Two products of whole bytes can saturate 16 bits, so each nibble has its own turn.
      const auto low = [&](uint32_t four) { return V::low_nibbles(quants(four)); };
      const auto high = [&](uint32_t four) { return V::high_nibbles(quants(four)); };
      add_narrow_dots<V, 4, 1>(low, input, dots);
      add_narrow_dots<V, 4, 16>(high, input, dots);
    }
    unroll<Tokens>([&](uint32_t token) { dots[token] = V::add(dots[token], offset(token)); });
  }
  return dots;
}

template <typename V, size_t Tokens>
[[gnu::always_inline]] inline void add_scaled(const Dots<V, Tokens>& dots,
                                              typename V::Floats scales, Input input,
                                              Sums<V, Tokens>& sums) {
  unroll<Tokens>([&](uint32_t token) {
    const auto scale = V::mul(scales, V::splat(input.block_of(token).scale));
    sums[token] = V::fma(V::to_floats(dots[token]), scale, sums[token]);
  });
}

template <typename V, size_t Tokens>
[[gnu::always_inline]] inline void add_minimums(typename V::Floats minimums, Input input,
                                                Sums<V, Tokens>& sums) {
  unroll<Tokens>([&](uint32_t token) {
    sums[token] = V::fma(minimums, V::splat(input.block_of(token).scaled_sum), sums[token]);
  });
}

}  // namespace egang
