// IEEE 16-bit floats in portable code. Both directions give the same bits as F16C does.
#pragma once

#include <bit>
#include <cstdint>

namespace egang {

// BF16: the upper half of a float.
enum class BrainFloat : uint16_t {};

inline float brain_to_float(BrainFloat brain) {
  return std::bit_cast<float>(static_cast<uint32_t>(brain) << 16);
}

inline float half_to_float(uint16_t half) {
  const uint32_t sign = (half & 0x8000U) << 16;
  const uint32_t magnitude = half & 0x7fffU;
  // With no branch, a loop over halves can use vectors.
  const auto subnormal =
      std::bit_cast<uint32_t>(static_cast<float>(static_cast<int32_t>(magnitude)) * 0x1p-24F);
  const uint32_t bias = (magnitude >= 0x7c00 ? 255U - 31U : 127U - 15U) << 23;
  return std::bit_cast<float>(sign | (magnitude < 0x400 ? subnormal : (magnitude << 13) + bias));
}

// Rounds to nearest, ties to even.
inline uint16_t float_to_half(float value) {
  const uint32_t sign = (std::bit_cast<uint32_t>(value) >> 16) & 0x8000U;
  const uint32_t magnitude = std::bit_cast<uint32_t>(value) & 0x7fffffffU;
  if (magnitude > 0x7f800000U) {
    return sign | 0x7e00U;
  }
  if (magnitude >= std::bit_cast<uint32_t>(65520.0F)) {
    return sign | 0x7c00U;
  }
  if (magnitude < std::bit_cast<uint32_t>(0x1p-14F)) {
    // The floats next to 0.5 are as far apart as the subnormal halves, so the addition rounds.
    const float shifted = std::bit_cast<float>(magnitude) + 0.5F;
    return sign | (std::bit_cast<uint32_t>(shifted) - std::bit_cast<uint32_t>(0.5F));
  }
  const uint32_t rounded = magnitude + 0xfffU + ((magnitude >> 13) & 1U);
  return sign | ((rounded >> 13) - ((127U - 15U) << 10));
}

}  // namespace egang
