// A decoder's weights, as an architecture loads them and the forward pass reads them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/kernels/kernels.hpp"
#include "engine/kernels/tensor_types.hpp"
#include "engine/model/pages.hpp"

namespace egang {

// Packed in tiles of 16 rows. The last tile is filled up with zeros.
struct Matrix {
  const TensorType* type = nullptr;
  MatrixKernel kernel{};
  const std::byte* tiles = nullptr;
  size_t tile_bytes = 0;
  uint32_t rows = 0;
  uint32_t columns = 0;
  std::vector<float> bias;  // empty for none

  bool empty() const { return rows == 0; }
  const std::byte* tile_of(uint32_t row) const { return tiles + row / kLanes * tile_bytes; }
};

// A layer norm if it has a bias, and otherwise an RMS norm.
struct Norm {
  std::vector<float> weights;
  std::vector<float> bias{};
};

// A part that an architecture lacks is left empty.
struct Layer {
  Norm attention_norm;
  Matrix query;
  Matrix key;
  Matrix value;
  std::vector<float> query_norm;  // an RMS norm of each head, before it turns
  std::vector<float> key_norm;
  Matrix output;
  Norm ffn_norm;
  Matrix gate;  // with it the activation is SwiGLU, and without it GELU
  Matrix up;
  Matrix down;
};

struct Weights {
  Matrix embedding;
  Matrix positions;  // a learned embedding for each, or none
  std::vector<double> rope_frequencies;
  std::vector<Layer> layers;
  Norm head_norm;
  Matrix head;  // may share the embedding's tiles

  Pages memory;  // holds every matrix's tiles
};

}  // namespace egang
