// Weights straight from GGUF's description of each type. It shares no layout with the kernels.
#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <map>
#include <string_view>
#include <vector>

#include "engine/formats/random_weights.hpp"
#include "engine/kernels/half.hpp"
#include "engine/kernels/types/iq3_grids.hpp"

namespace egang::test {

class StoredBlock {
 public:
  explicit StoredBlock(std::string_view bytes) : bytes_(bytes) {}

  double weight(uint32_t type, size_t column) const {
    switch (type) {
      case kF16:
        return half(0);
      case kBf16:
        return std::bit_cast<float>(word(0) << 16);
      case kQ4_0:
        return half(0) * (nibble(2, 16, column) - 8);
      case kQ4_1:
        return half(0) * nibble(4, 16, column) + half(2);
      case kQ5_0:
        return half(0) * (nibble(6, 16, column) + 16 * bits(2 + column / 8, column % 8, 1) - 16);
      case kQ5_1:
        return half(0) * (nibble(8, 16, column) + 16 * bits(4 + column / 8, column % 8, 1)) +
               half(2);
      case kQ8_0:
        return half(0) * static_cast<int8_t>(bytes_[2 + column]);
      case kQ4_K:
        return super_weight(column / 32, nibble(16, 32, column));
      case kQ5_K:
        return super_weight(column / 32,
                            nibble(48, 32, column) + 16 * bits(16 + column % 32, column / 32, 1));
      case kQ6_K: {
        const int top = bits(128 + column / 128 * 32 + column % 32, column % 128 / 32 * 2, 2);
        return half(208) * static_cast<int8_t>(bytes_[192 + column / 16]) *
               (nibble(0, 64, column) + 16 * top - 32);
      }
      case kQ2_K:
        return half(80) * bits(column / 16, 0, 4) * pair_of_bits(16, column) -
               half(82) * bits(column / 16, 4, 4);
      case kQ3_K: {
        const size_t part = column / 16;
        const int scale = nibble(96, 8, part) + 16 * bits(104 + part % 4, part / 4 * 2, 2);
        return half(108) * (scale - 32) *
               (pair_of_bits(32, column) + 4 * bits(column % 32, column / 32, 1) - 4);
      }
      case kIq3Xxs: {
        const size_t part = column / 32;
        const uint32_t packed = word(66 + 4 * part) | word(68 + 4 * part) << 16;
        const uint32_t signs = packed >> (column % 32 / 8 * 7) & 127;
        const bool negative =
            (column % 8 < 7 ? signs >> column % 8 : std::popcount(signs)) % 2 == 1;
        const int size = kXxsSizes[digit(kIq3XxsGrid[bits(2 + column / 4, 0, 8)], column)];
        return half(0) * (0.5 + (packed >> 28)) / 2 * (negative ? -size : size);
      }
      case kIq3S: {
        const int point =
            bits(2 + column / 4, 0, 8) + 256 * bits(66 + column / 32, column / 4 % 8, 1);
        return half(0) * (1 + 2 * nibble(106, 1, column / 32)) *
               (1 + 2 * digit(kIq3SGrid[point], column)) *
               (1 - 2 * bits(74 + column / 8, column % 8, 1));
      }
      case kIq4Nl:
        return half(0) * kUneven[nibble(2, 16, column)];
      case kIq4Xs: {
        const size_t part = column / 32;
        const int scale = nibble(4, 1, part) + 16 * bits(2 + part / 4, part % 4 * 2, 2);
        return half(0) * (scale - 32) * kUneven[nibble(8, 16, column)];
      }
      case kMxfp4: {
        const int code = nibble(1, 16, column);
        return std::ldexp(kDoubled[code % 8] * (code < 8 ? 1.0 : -1.0), bits(0, 0, 8) - 128);
      }
      default:
        return std::bit_cast<float>(word(0) | word(2) << 16);
    }
  }

 private:
  static constexpr std::array kUneven = {-127, -104, -83, -65, -49, -35, -22, -10,
                                         1,    13,   25,  38,  53,  69,  89,  113};
  static constexpr std::array kDoubled = {0, 1, 2, 3, 4, 6, 8, 12};
  static constexpr std::array kXxsSizes = {4, 12, 20, 28, 36, 44, 52, 62};

  // The grids are the kernels' own. The comparison with llama.cpp checks them.
  static int digit(uint16_t point, size_t column) { return point >> (3 - column % 4) * 3 & 7; }

  int bits(size_t at, size_t lowest, int count) const {
    return static_cast<uint8_t>(bytes_[at]) >> lowest & ((1 << count) - 1);
  }
  uint32_t word(size_t at) const { return bits(at, 0, 8) | bits(at + 1, 0, 8) << 8; }
  double half(size_t at) const { return half_to_float(word(at)); }

  // Each run of bytes holds twice as many columns: first in its low halves, then in its high ones.
  int nibble(size_t start, size_t run, size_t column) const {
    return bits(start + column / (2 * run) * run + column % run, column / run % 2 * 4, 4);
  }

  int pair_of_bits(size_t start, size_t column) const {
    return bits(start + column / 128 * 32 + column % 32, column % 128 / 32 * 2, 2);
  }

  double super_weight(size_t part, int quant) const {
    const int scale =
        part < 4 ? bits(4 + part, 0, 6) : bits(8 + part, 0, 4) + 16 * bits(part, 6, 2);
    const int minimum =
        part < 4 ? bits(8 + part, 0, 6) : bits(8 + part, 4, 4) + 16 * bits(4 + part, 6, 2);
    return half(0) * scale * quant - half(2) * minimum;
  }

  std::string_view bytes_;
};

inline std::vector<double> dequantize(uint32_t type, std::string_view stored) {
  const std::map<uint32_t, std::pair<size_t, size_t>> columns_and_bytes = {
      {kF32, {1, 4}},       {kF16, {1, 2}},      {kBf16, {1, 2}},      {kQ4_0, {32, 18}},
      {kQ4_1, {32, 20}},    {kQ5_0, {32, 22}},   {kQ5_1, {32, 24}},    {kQ8_0, {32, 34}},
      {kQ4_K, {256, 144}},  {kQ5_K, {256, 176}}, {kQ6_K, {256, 210}},  {kQ2_K, {256, 84}},
      {kQ3_K, {256, 110}},  {kIq4Nl, {32, 18}},  {kIq4Xs, {256, 136}}, {kMxfp4, {32, 17}},
      {kIq3Xxs, {256, 98}}, {kIq3S, {256, 110}}};
  const auto [columns, bytes] = columns_and_bytes.at(type);
  std::vector<double> weights;
  for (size_t start = 0; start < stored.size(); start += bytes) {
    const StoredBlock block(stored.substr(start, bytes));
    for (size_t column = 0; column < columns; ++column) {
      weights.push_back(block.weight(type, column));
    }
  }
  return weights;
}

}  // namespace egang::test
