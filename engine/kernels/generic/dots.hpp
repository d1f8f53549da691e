// The products of a type with a scale for each block: the block's dot products, and their scaling.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "engine/kernels/generic/lane_quants.hpp"
#include "engine/kernels/generic/steps.hpp"
#include "engine/kernels/generic/unroll.hpp"
#include "engine/kernels/input.hpp"

namespace egang {

template <typename V, size_t Tokens>
using Sums = std::array<typename V::Floats, Tokens>;

template <typename V, size_t Tokens>
using Dots = std::array<typename V::Ints, Tokens>;

// How quants become weights. The middle is 2^(bits - 1), and quants of 8 bits are signed already.
enum class Scaling : uint8_t {
  kCentred,  // first * (quant - middle)
  kMinimum,  // first * quant + second
};

// All that the arithmetic needs to know of a type.
struct Form {
  uint32_t bits;
  Scaling scaling;
};

template <typename Type>
concept HasBlocks = requires { Type::kForm; };

template <typename V>
struct Factors {
  V::Floats first;
  V::Floats second;
};

// One four of a block's quants, in every lane.
template <typename V>
V::Ints splat_four(const int8_t* quants, uint32_t four) {
  if constexpr (requires { &V::splat_lane; }) {
    return V::splat_lane(quants + size_t{four} / 4 * 16, four % 4);
  } else {
    return V::splat_four(quants + size_t{four} * 4);
  }
}

template <typename V>
V::Ints splat_four(Input input, uint32_t token, uint32_t four) {
  return splat_four<V>(input.block_of(token).quants.data(), four);
}

// Adds Factor times the dot products, by way of 16-bit sums that are widened before they overflow.
template <typename V, uint32_t Bits, int16_t Factor, size_t Tokens, typename Bytes>
[[gnu::always_inline]] inline void add_narrow_dots(Bytes bytes, Input input,
                                                   Dots<V, Tokens>& dots) {
  constexpr uint32_t kSteps = std::min(kFoursPerBlock, (kFoursPerBlock << 4) >> Bits);
  static_assert(kFoursPerBlock % kSteps == 0 && kSteps * 2 * ((1 << Bits) - 1) * 127 <= INT16_MAX);
  Dots<V, Tokens> narrow;
  unroll<kFoursPerBlock>([&](uint32_t step) {
    const auto weights = bytes(step);
    take_steps<V>(narrow, [&](uint32_t token) {
      const auto pairs = V::dot2(weights, splat_four<V>(input, token, step));
      return step % kSteps == 0 ? pairs : V::add_narrow(narrow[token], pairs);
    });
    if (step % kSteps == kSteps - 1) {
      take_steps<V>(dots, [&](uint32_t token) {
        return V::add(dots[token], V::widen(narrow[token], Factor));
      });
    }
  });
}

// offset(token) + Σ quant * activation over a block, for each row and token.
// bytes(four) gives four columns of every row, as unsigned numbers of `Bits` bits.
template <typename V, size_t Tokens, uint32_t Bits, typename Bytes, typename Offset>
[[gnu::always_inline]] inline Dots<V, Tokens> unsigned_dots(Bytes bytes, Offset offset,
                                                            Input input) {
  Dots<V, Tokens> dots{};
  if constexpr (V::kHasDot4) {
    unroll<Tokens>([&](uint32_t token) { dots[token] = V::splat_int(offset(token)); });
    unroll<kFoursPerBlock>([&](uint32_t step) {
      const auto weights = bytes(step);
      unroll<Tokens>([&](uint32_t token) {
        dots[token] = V::dot4(weights, splat_four<V>(input, token, step), dots[token]);
      });
    });
  } else {
    if constexpr (Bits < 8) {
      add_narrow_dots<V, Bits, 1>(bytes, input, dots);
    } else {
      // Two products of whole bytes can saturate 16 bits, so each nibble has its own turn.
      const auto low = [&](uint32_t four) { return V::bits(bytes(four), 0, 0xf); };
      const auto high = [&](uint32_t four) { return V::bits(bytes(four), 4, 0xf); };
      add_narrow_dots<V, 4, 1>(low, input, dots);
      add_narrow_dots<V, 4, 16>(high, input, dots);
    }
    unroll<Tokens>(
        [&](uint32_t token) { dots[token] = V::add(dots[token], V::splat_int(offset(token))); });
  }
  return dots;
}

template <typename V, size_t Tokens, typename Bytes>
[[gnu::always_inline]] inline Dots<V, Tokens> signed_dots(Bytes bytes, Input input) {
  if constexpr (requires { &V::signed_dot4; }) {
    Dots<V, Tokens> dots{};
    unroll<kFoursPerBlock>([&](uint32_t four) {
      const auto weights = bytes(four);
      unroll<Tokens>([&](uint32_t token) {
        dots[token] = V::signed_dot4(weights, splat_four<V>(input, token, four), dots[token]);
      });
    });
    return dots;
  } else {
    const auto signs = V::splat_int(static_cast<int32_t>(0x80 * kEveryByte));
    const auto raised = [&](uint32_t four) { return V::toggle(bytes(four), signs); };
    const auto offset = [&](uint32_t token) { return input.block_of(token).byte_offset; };
    return unsigned_dots<V, Tokens, 8>(raised, offset, input);
  }
}

// For quants of five bits with the middle taken out. Their 16-bit sums wrap on the way, but they
// start from the offsets, and end within 16 * 16 * 127.
template <typename V, size_t Tokens, typename Bytes>
[[gnu::always_inline]] inline Dots<V, Tokens> wrapping_dots(Bytes bytes, Input input) {
  Dots<V, Tokens> dots;
  unroll<kFoursPerBlock>([&](uint32_t four) {
    const auto weights = bytes(four);
    unroll<Tokens>([&](uint32_t token) {
      dots[token] =
          V::add_narrow(four == 0 ? V::splat_int(input.block_of(token).pair_offsets) : dots[token],
                        V::dot2(weights, splat_four<V>(input, token, four)));
    });
  });
  unroll<Tokens>([&](uint32_t token) { dots[token] = V::widen(dots[token], 1); });
  return dots;
}

// What takes the middle out of a dot product with unsigned quants.
template <Form F>
[[gnu::always_inline]] inline int32_t offset_of(const QuantizedBlock& block) {
  constexpr bool kCentred = F.scaling == Scaling::kCentred && F.bits < 8;
  return kCentred ? block.offset * ((1 << F.bits) / 16) : 0;
}

template <typename V, Form F, size_t Tokens, typename Bytes>
[[gnu::always_inline]] inline Dots<V, Tokens> block_dots(Bytes bytes, Input input) {
  if constexpr (F.bits == 8) {
    return signed_dots<V, Tokens>(bytes, input);
  } else if constexpr (F.bits == 5 && F.scaling == Scaling::kCentred && !V::kHasDot4) {
    return wrapping_dots<V, Tokens>(bytes, input);
  } else {
    const auto offset = [&](uint32_t token) { return offset_of<F>(input.block_of(token)); };
    return unsigned_dots<V, Tokens, F.bits>(bytes, offset, input);
  }
}

// dots(token) gives a token's dot products with one block.
template <typename V, Form F, size_t Tokens, typename GetDots>
[[gnu::always_inline]] inline void add_scaled(GetDots dots, const Factors<V>& scales, Input input,
                                              Sums<V, Tokens>& sums) {
  Sums<V, Tokens> next;
  const auto convert = [&](uint32_t token) { return V::to_floats(dots(token)); };
  const auto scale = [&](uint32_t token) {
    const auto both = V::mul(scales.first, V::splat(input.block_of(token).scale));
    return V::fma(next[token], both, sums[token]);
  };
  if constexpr (F.scaling == Scaling::kMinimum) {
    take_steps<V>(next, convert, scale, [&](uint32_t token) {
      return V::fma(scales.second, V::splat(input.block_of(token).scaled_sum), next[token]);
    });
  } else {
    take_steps<V>(next, convert, scale);
  }
  sums = next;
}

// Adds one block's products to each token's sums. factors() is called late, to spare registers.
template <typename V, Form F, size_t Tokens, typename BlockQuants, typename GetFactors>
[[gnu::always_inline]] inline void add_block(const BlockQuants& quants, GetFactors factors,
                                             Input input, Sums<V, Tokens>& sums) {
  const auto bytes = [&](uint32_t four) { return quants.template bytes<V>(four); };
  const auto dots = block_dots<V, F, Tokens>(bytes, input);
  add_scaled<V, F>([&](uint32_t token) { return dots[token]; }, factors(), input, sums);
}

// The same for a block of floats, whose weights(column) multiply the activations as they are. It is
// summed apart from the others, so that one token is not one long chain of FMAs.
template <typename V, size_t Tokens, typename Weights>
[[gnu::always_inline]] inline void add_float_block(Weights weights, Input input,
                                                   Sums<V, Tokens>& sums) {
  Sums<V, Tokens> parts{};
  for (uint32_t column = 0; column < kBlockColumns; ++column) {
    const auto factors = weights(column);
    unroll<Tokens>([&](uint32_t token) {
      parts[token] = V::fma(factors, V::splat(input.values_of(token)[column]), parts[token]);
    });
  }
  unroll<Tokens>([&](uint32_t token) { sums[token] = V::add(sums[token], parts[token]); });
}

}  // namespace egang
