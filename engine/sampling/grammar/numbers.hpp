// The spellings of the numbers in a range.
#pragma once

#include <cstdint>
#include <optional>

#include "engine/sampling/grammar/rules.hpp"

namespace egang {

constexpr uint64_t kMaxMultiple = 1'000'000;

struct NumberRange {
  bool whole = false;
  // Both are in the range. A long double holds every whole number of 64 bits.
  std::optional<long double> least{};
  std::optional<long double> most{};
  uint64_t multiple = 1;  // only of whole numbers

  auto operator<=>(const NumberRange&) const = default;
};

// The digits are bounded, so that a model cannot go on with them for ever. Throws TooComplex for a
// multiple that leaves too many remainders. Adds the size of its automaton to `work`.
Rule number_rules(Rules& rules, NumberRange range, size_t& work);

}  // namespace egang
