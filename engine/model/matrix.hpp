// Weights, as the blocks hold them.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <vector>

#include "engine/kernels/kernels.hpp"
#include "engine/kernels/tensor_types.hpp"

namespace egang {

struct Clamp {
  float least = -std::numeric_limits<float>::infinity();
  float most = std::numeric_limits<float>::infinity();

  bool operator==(const Clamp&) const = default;
  bool is_set() const { return *this != Clamp(); }

  // `size` is a multiple of kLanes.
  void apply(float* values, uint32_t size) const {
    const Clamp own = *this;
    for (uint32_t index = 0; is_set() && index < size; index += kLanes) {
      for (uint32_t lane = 0; lane < kLanes; ++lane) {
        values[index + lane] = std::min(std::max(values[index + lane], own.least), own.most);
      }
    }
  }
};

// Packed in tiles of 16 rows. The last tile is filled up with zeros.
struct Matrix {
  const TensorType* type = nullptr;
  MatrixKernel kernel{};
  const std::byte* tiles = nullptr;
  size_t tile_bytes = 0;
  uint32_t rows = 0;
  uint32_t columns = 0;
  std::vector<float> bias;     // empty for none
  bool reads_bounded = false;  // as a Q8_0 matrix in an encoder's layer does
  Clamp input_clamp{};
  Clamp output_clamp{};

  bool empty() const { return rows == 0; }
  InputForms reads() const {
    return empty() ? InputForms{} : reads_bounded ? InputForms{.bounded = true} : type->reads;
  }
  const std::byte* tile_of(uint32_t row) const { return tiles + row / kLanes * tile_bytes; }

  void look_up(uint32_t row, uint32_t first_column, uint32_t count, float* out) const {
    type->decode_row(tile_of(row), first_column, count, row % kLanes, out);
  }
};

// A layer norm if it has a bias, and otherwise an RMS norm.
struct Norm {
  std::vector<float> weights;
  std::vector<float> bias{};
  float epsilon = 0;

  bool empty() const { return weights.empty(); }

  void apply(const Kernels& kernels, const float* values, float* out) const {
    if (bias.empty()) {
      kernels.rms_norm(values, weights.data(), weights.size(), epsilon, out);
    } else {
      kernels.layer_norm(values, weights.data(), bias.data(), weights.size(), epsilon, out);
    }
  }
};

}  // namespace egang
