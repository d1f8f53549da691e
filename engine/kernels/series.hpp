// Functions in double precision from our own series, because the last bits of libm's differ between
// machines.
#pragma once

namespace egang {

// x is positive and finite.
double logarithm(double x);

// x is held to ±700, and NaN counts as the lowest.
double exponential(double x);

struct CosineAndSine {
  double cosine;
  double sine;
};

CosineAndSine turn_by(double angle);

}  // namespace egang
