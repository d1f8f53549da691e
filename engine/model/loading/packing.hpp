// Reads matrices and packs them in tiles, on several threads.
#pragma once

#include <cstddef>
#include <span>

#include "engine/formats/gguf_parts.hpp"
#include "engine/kernels/tensor_types.hpp"
#include "engine/model/loading/row_order.hpp"
#include "engine/model/model.hpp"

namespace egang {

struct MatrixToPack {
  StoredTensor tensor;
  const TensorType* type;
  Selection part;  // with its rows counted
  std::byte* tiles;
  size_t columns;    // in memory. Those that the file lacks are zeros
  size_t row_bytes;  // in the file
};

// Throws Error if a file cannot be read. No thread outlives the call.
void pack_matrices(std::span<const MatrixToPack> matrices, const Progress& progress);

}  // namespace egang
