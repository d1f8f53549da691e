// F32, F16 and BF16. They are multiplied by the activations as they are, not quantized.
#pragma once

#include <type_traits>

#include "engine/kernels/generic/dots.hpp"
#include "engine/kernels/half.hpp"

namespace egang {

template <uint32_t Number, typename Element>
struct FloatType {
  static constexpr uint32_t kNumber = Number;
  static constexpr uint32_t kColumns = 32;
  static constexpr uint32_t kCost = 2 * sizeof(Element);

  using Stored = std::array<Element, kColumns>;
  using Packed = std::array<std::array<Element, kLanes>, kColumns>;

  static void pack(const Stored& stored, uint32_t lane, Packed& block) {
    for (uint32_t column = 0; column < kColumns; ++column) {
      block[column][lane] = stored[column];
    }
  }

  static float value_of(Element element) {
    if constexpr (std::is_same_v<Element, float>) {
      return element;
    } else if constexpr (std::is_same_v<Element, BrainFloat>) {
      return brain_to_float(element);
    } else {
      return half_to_float(element);
    }
  }

  static float weight(const Packed& block, uint32_t lane, uint32_t column) {
    return value_of(block[column][lane]);
  }
};

using F32 = FloatType<0, float>;
using F16 = FloatType<1, uint16_t>;
using Bf16 = FloatType<30, BrainFloat>;

}  // namespace egang
