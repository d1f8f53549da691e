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

  const std::byte* tile_of(uint32_t row) const { return tiles + row / kLanes * tile_bytes; }
};

struct Layer {
  std::vector<float> attention_norm;
  Matrix query;
  Matrix key;
  Matrix value;
  Matrix output;
  std::vector<float> ffn_norm;
  Matrix gate;
  Matrix up;
  Matrix down;
};

struct Weights {
  Matrix embedding;
  std::vector<double> rope_frequencies;
  std::vector<Layer> layers;
  std::vector<float> head_norm;
  Matrix head;  // may share the embedding's tiles

  Pages memory;  // holds every matrix's tiles
};

}  // namespace egang
