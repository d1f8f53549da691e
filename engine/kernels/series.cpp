#include "engine/kernels/series.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

namespace egang {
namespace {

// Enough for double precision over the ranges below.
constexpr int kTerms = 20;

// 1/0!, 1/1!, 1/2! and so on.
constexpr auto kInverseFactorials = [] {
  std::array<double, kTerms> inverses{1};
  for (int term = 1; term < kTerms; ++term) {
    inverses[term] = inverses[term - 1] / term;
  }
  return inverses;
}();

}  // namespace

// frexp, ldexp and floor are exact, so they are the same everywhere.
double logarithm(double x) {
  int exponent = 0;
  const double fraction = std::frexp(x, &exponent);
  const double ratio = (fraction - 1) / (fraction + 1);
  double series = 0;
  for (int term = kTerms; term >= 0; --term) {
    series = series * ratio * ratio + 1.0 / (2 * term + 1);
  }
  return 2 * ratio * series + exponent * std::numbers::ln2;
}

double exponential(double x) {
  x = x > -700 ? std::min(x, 700.0) : -700;
  const double exponent = std::floor(x * std::numbers::log2e + 0.5);
  const double rest = x - exponent * std::numbers::ln2;
  double series = 0;
  for (int term = kTerms - 1; term >= 0; --term) {
    series = series * rest + kInverseFactorials[term];
  }
  return std::ldexp(series, static_cast<int>(exponent));
}

CosineAndSine turn_by(double angle) {
  const double half_turns = std::floor(angle * std::numbers::inv_pi + 0.5);
  const double rest = angle - half_turns * std::numbers::pi;
  const double square = -rest * rest;
  double cosine = 0;
  double sine = 0;
  for (int term = kTerms - 2; term >= 0; term -= 2) {
    cosine = cosine * square + kInverseFactorials[term];
    sine = sine * square + kInverseFactorials[term + 1];
  }
  const double sign = 2 * std::floor(half_turns / 2) == half_turns ? 1 : -1;
  return {sign * cosine, sign * sine * rest};
}

}  // namespace egang
