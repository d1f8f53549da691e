// GGUF's types: of one tensor, and the mixtures by which files are named.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

namespace egang {

// GGUF's numbers.
constexpr uint32_t kF32 = 0;
constexpr uint32_t kF16 = 1;
constexpr uint32_t kQ4_0 = 2;
constexpr uint32_t kQ4_1 = 3;
constexpr uint32_t kQ5_0 = 6;
constexpr uint32_t kQ5_1 = 7;
constexpr uint32_t kQ8_0 = 8;
constexpr uint32_t kQ2_K = 10;
constexpr uint32_t kQ3_K = 11;
constexpr uint32_t kQ4_K = 12;
constexpr uint32_t kQ5_K = 13;
constexpr uint32_t kQ6_K = 14;
constexpr uint32_t kIq3Xxs = 18;
constexpr uint32_t kIq4Nl = 20;
constexpr uint32_t kIq3S = 21;
constexpr uint32_t kIq4Xs = 23;
constexpr uint32_t kBf16 = 30;
constexpr uint32_t kMxfp4 = 39;

struct TypeLayout {
  uint32_t type;
  std::string_view name;
  uint32_t block_elements;
  uint32_t block_bytes;
};

// Null for a number that GGUF does not define.
const TypeLayout* find_layout(uint32_t type);

// "Q4_0" for 2, and "type 99" for such a number.
std::string tensor_type_name(uint32_t type);

struct FileType {
  std::string_view name;
  uint32_t number;  // general.file_type
  uint32_t body;
  uint32_t sensitive;  // the value and down matrices of half the layers
  uint32_t head;
};

constexpr auto kFileTypes = std::to_array<FileType>({
    {"Q4_0", 2, kQ4_0, kQ4_0, kQ6_K},
    {"Q4_K_M", 15, kQ4_K, kQ6_K, kQ6_K},
    {"Q5_K_M", 17, kQ5_K, kQ6_K, kQ6_K},
    {"Q6_K", 18, kQ6_K, kQ6_K, kQ6_K},
    {"Q8_0", 7, kQ8_0, kQ8_0, kQ8_0},
    {"F16", 1, kF16, kF16, kF16},
    {"IQ4_XS", 30, kIq4Xs, kIq4Xs, kQ6_K},
    {"IQ4_NL", 25, kIq4Nl, kIq4Nl, kQ6_K},
    {"Q3_K_M", 12, kQ3_K, kQ4_K, kQ6_K},
    {"Q2_K", 10, kQ2_K, kQ3_K, kQ6_K},
});

// K-quants need rows that are multiples of 256. Other rows get a type of small blocks.
uint32_t type_for(uint32_t wanted, uint64_t columns);

}  // namespace egang
