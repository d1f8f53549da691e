#pragma once

namespace egang::generic {

// Adding this rounds a small float to a whole number, which then stands in the lowest bits.
constexpr float kRounder = 0x1.8p23F;

// e^x, with x held to ±80 so that no result is subnormal or infinite. e^0 is exactly 1.
template <typename V>
V::Floats exp(typename V::Floats x) {
  constexpr float kLimit = 80;
  constexpr float kLog2E = 0x1.715476p0F;
  constexpr float kLn2High = 0x1.62e4p-1F;
  constexpr float kLn2Low = 0x1.7f7d1cp-20F;
  x = V::min(V::splat(kLimit), V::max(V::splat(-kLimit), x));

  // x = n ln 2 + r, and e^r is its Taylor series.
  const auto rounded = V::fma(x, V::splat(kLog2E), V::splat(kRounder));
  const auto n = V::add(rounded, V::splat(-kRounder));
  const auto r = V::fma(n, V::splat(-kLn2Low), V::fma(n, V::splat(-kLn2High), x));
  auto series = V::fma(V::splat(1.0F / 720), r, V::splat(1.0F / 120));
  series = V::fma(series, r, V::splat(1.0F / 24));
  series = V::fma(series, r, V::splat(1.0F / 6));
  series = V::fma(series, r, V::splat(0.5F));
  series = V::fma(series, r, V::splat(1));
  series = V::fma(series, r, V::splat(1));
  return V::mul(series, V::low_bits_as_exponent(V::add(rounded, V::splat(127))));
}

}  // namespace egang::generic
