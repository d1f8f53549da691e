#pragma once

#include <type_traits>

namespace egang {

template <typename Number>
constexpr Number divide_up(Number value, std::type_identity_t<Number> divisor) {
  return (value + divisor - 1) / divisor;
}

template <typename Number>
constexpr Number round_up(Number value, std::type_identity_t<Number> multiple) {
  return divide_up(value, multiple) * multiple;
}

}  // namespace egang
