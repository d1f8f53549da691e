#include "engine/formats/gguf_types.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace egang {
namespace {

constexpr auto kTypeLayouts = std::to_array<TypeLayout>({
    {0, "F32", 1, 4},         {1, "F16", 1, 2},         {2, "Q4_0", 32, 18},
    {3, "Q4_1", 32, 20},      {6, "Q5_0", 32, 22},      {7, "Q5_1", 32, 24},
    {8, "Q8_0", 32, 34},      {10, "Q2_K", 256, 84},    {11, "Q3_K", 256, 110},
    {12, "Q4_K", 256, 144},   {13, "Q5_K", 256, 176},   {14, "Q6_K", 256, 210},
    {15, "Q8_K", 256, 292},   {16, "IQ2_XXS", 256, 66}, {17, "IQ2_XS", 256, 74},
    {18, "IQ3_XXS", 256, 98}, {19, "IQ1_S", 256, 50},   {20, "IQ4_NL", 32, 18},
    {21, "IQ3_S", 256, 110},  {22, "IQ2_S", 256, 82},   {23, "IQ4_XS", 256, 136},
    {24, "I8", 1, 1},         {25, "I16", 1, 2},        {26, "I32", 1, 4},
    {27, "I64", 1, 8},        {28, "F64", 1, 8},        {29, "IQ1_M", 256, 56},
    {30, "BF16", 1, 2},       {34, "TQ1_0", 256, 54},   {35, "TQ2_0", 256, 66},
    {39, "MXFP4", 32, 17},
});

}  // namespace

const TypeLayout* find_layout(uint32_t type) {
  const auto* found = std::ranges::find(kTypeLayouts, type, &TypeLayout::type);
  return found == kTypeLayouts.end() ? nullptr : found;
}

std::string tensor_type_name(uint32_t type) {
  const TypeLayout* layout = find_layout(type);
  return layout != nullptr ? std::string(layout->name) : fmt::format("type {}", type);
}

uint32_t type_for(uint32_t wanted, uint64_t columns) {
  if (columns % 256 == 0) {
    return wanted;
  }
  switch (wanted) {
    case kQ4_K:
      return kQ5_0;
    case kQ5_K:
      return kQ5_1;
    case kQ6_K:
      return kQ8_0;
    case kQ2_K:
    case kQ3_K:
    case kIq3Xxs:
    case kIq3S:
    case kIq4Xs:
      return kIq4Nl;
    default:
      return wanted;
  }
}

}  // namespace egang
