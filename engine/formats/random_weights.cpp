#include "engine/formats/random_weights.hpp"

#include <bit>

#include "engine/kernels/half.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

template <typename Number>
void append(std::string& bytes, Number value) {
  bytes.append(reinterpret_cast<const char*>(&value), sizeof(value));
}

// Appends one block whose scales make its weights about as large as `value`, and centre them on 0.
// Returns how many weights it holds.
uint32_t append_block(std::string& bytes, uint32_t type, float value, std::mt19937& random) {
  const auto half = [&](float number) { append(bytes, float_to_half(number)); };
  const auto noise = [&](uint32_t count) {
    for (uint32_t index = 0; index < count; ++index) {
      append(bytes, static_cast<uint8_t>(random()));
    }
  };
  switch (type) {
    case kF32:
      append(bytes, value);
      return 1;
    case kF16:
      half(value);
      return 1;
    case kBf16:
      append(bytes, static_cast<uint16_t>(std::bit_cast<uint32_t>(value) >> 16));
      return 1;
    case kQ4_0:
      half(value / 4);
      noise(16);
      return 32;
    case kQ4_1:
      half(value / 4);
      half(value * (uniform(random) / 4 - 1.875F));
      noise(16);
      return 32;
    case kQ5_0:
      half(value / 8);
      noise(20);
      return 32;
    case kQ5_1:
      half(value / 8);
      half(value * (uniform(random) / 4 - 1.9375F));
      noise(20);
      return 32;
    case kQ8_0:
      half(value / 64);
      noise(32);
      return 32;
    case kQ4_K:
      half(value / 256);
      half(value / 256 * 7.5F);
      noise(140);
      return 256;
    case kQ5_K:
      half(value / 512);
      half(value / 512 * 15.5F);
      noise(172);
      return 256;
    case kQ6_K:
      noise(208);
      half(value / 2048);
      return 256;
    case kQ2_K:
      noise(80);
      half(value / 16);
      half(value / 16 * 1.5F);
      return 256;
    case kQ3_K:
      noise(108);
      half(value / 48);
      return 256;
    case kIq3Xxs:
      half(value / 160);
      noise(96);
      return 256;
    case kIq3S:
      half(value / 160);
      noise(108);
      return 256;
    case kIq4Nl:
      half(value / 64);
      noise(16);
      return 32;
    case kIq4Xs:
      half(value / 1400);
      noise(134);
      return 256;
    case kMxfp4:
      append(bytes, static_cast<uint8_t>(std::bit_cast<uint32_t>(value / 2) >> 23));
      noise(16);
      return 32;
    default:
      throw Error("cannot make random weights of type {}.", type);
  }
}

}  // namespace

std::string random_weights(uint32_t type, uint64_t count, float size, std::mt19937& random) {
  std::string bytes;
  for (uint64_t made = 0; made < count;) {
    const float value = 2 * size * uniform(random);
    made += append_block(bytes, type, value, random);
  }
  return bytes;
}

}  // namespace egang
