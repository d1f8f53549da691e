// The types that a matrix may have, and how each is laid out for the kernels.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "engine/kernels/input.hpp"

namespace egang {

struct TensorType {
  uint32_t number;  // GGUF's
  uint32_t block_columns;
  uint32_t stored_bytes;  // of one row's block, in a file
  uint32_t packed_bytes;  // of one tile's block, in memory
  InputForms reads;

  // Puts a row, as a file has it, into one lane of a tile.
  void (*pack_row)(const std::byte* stored, uint32_t columns, uint32_t lane, std::byte* tile);
  // So many weights in one lane of a tile, from the column `first` on.
  void (*decode_row)(const std::byte* tile, uint32_t first, uint32_t count, uint32_t lane,
                     float* out);

  size_t row_bytes(size_t columns) const { return columns / block_columns * stored_bytes; }
  size_t tile_bytes(size_t columns) const { return columns / block_columns * packed_bytes; }
};

std::span<const TensorType> tensor_types();

// Null for a type that has no kernels.
const TensorType* find_tensor_type(uint32_t number);

// The same type of floats, packed as types/words.hpp says. Any other type stays as it is.
const TensorType& packed_as_words(const TensorType& type);

}  // namespace egang
