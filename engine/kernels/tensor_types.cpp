#include "engine/kernels/tensor_types.hpp"

#include <algorithm>
#include <array>
#include <cstring>

#include "engine/kernels/types/list.hpp"
#include "engine/kernels/types/words.hpp"

namespace egang {
namespace {

template <typename Type>
void pack_row(const std::byte* stored, uint32_t columns, uint32_t lane, std::byte* tile) {
  auto* packed = reinterpret_cast<typename Type::Packed*>(tile);
  for (size_t index = 0; index < columns / Type::kColumns; ++index) {
    typename Type::Stored block;
    std::memcpy(&block, stored + index * sizeof(block), sizeof(block));
    Type::pack(block, lane, packed[index]);
  }
}

template <typename Type>
void decode_row(const std::byte* tile, uint32_t first, uint32_t count, uint32_t lane, float* out) {
  const auto* packed = reinterpret_cast<const typename Type::Packed*>(tile);
  for (uint32_t column = first; column < first + count; ++column) {
    out[column - first] =
        Type::weight(packed[column / Type::kColumns], lane, column % Type::kColumns);
  }
}

template <typename Type>
constexpr InputForms forms_of() {
  if (std::is_same_v<typename Type::Packed, PackedWords>) {
    return {.words = true};
  }
  return {!HasBlocks<Type> && !HasSuperBlocks<Type>, HasBlocks<Type>, HasSuperBlocks<Type>};
}

template <typename... Types>
constexpr auto describe(TypeList<Types...> /*types*/) {
  return std::array{TensorType{.number = Types::kNumber,
                               .block_columns = Types::kColumns,
                               .stored_bytes = sizeof(typename Types::Stored),
                               .packed_bytes = sizeof(typename Types::Packed),
                               .reads = forms_of<Types>(),
                               .pack_row = pack_row<Types>,
                               .decode_row = decode_row<Types>}...};
}

constexpr auto kTensorTypes = describe(AllTypes{});
constexpr auto kWordTypes = describe(TypeList<WordsOf<F32>, WordsOf<F16>, WordsOf<Bf16>>{});

}  // namespace

std::span<const TensorType> tensor_types() {
  return kTensorTypes;
}

const TensorType* find_tensor_type(uint32_t number) {
  const auto* found = std::ranges::find(kTensorTypes, number, &TensorType::number);
  return found == kTensorTypes.end() ? nullptr : found;
}

const TensorType& packed_as_words(const TensorType& type) {
  const auto* found = std::ranges::find(kWordTypes, type.number, &TensorType::number);
  return found == kWordTypes.end() ? type : *found;
}

}  // namespace egang
