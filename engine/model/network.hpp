// A model as the forward pass reads it: an embedding, a list of branches, and a head.
#pragma once

#include <cstdint>
#include <vector>

#include "engine/kernels/rope.hpp"
#include "engine/model/blocks/block.hpp"
#include "engine/model/mapping.hpp"
#include "engine/model/matrix.hpp"
#include "engine/model/state/layout.hpp"

namespace egang {

// One way to turn heads by their position.
struct Rope {
  std::vector<double> frequencies;
  // If there are any, for a sequence that is longer than StateLayout::long_rope_after.
  std::vector<double> long_frequencies{};
  std::vector<Axis> axes{};  // as in RopeAxes
  double growth = 1;
  uint32_t head_size = 0;
  uint32_t offset = 0;  // in a row of Workspace::rope_table

  bool operator==(const Rope&) const = default;
};

// The multiplications of one row, without the head.
struct RowCost {
  double weights = 0;
  double per_position = 0;
  double per_position_in_window = 0;

  double of(uint32_t positions, uint32_t in_window) const {
    // Attention multiplies floats, each of which takes about as long as this many weights.
    constexpr double kAttentionCost = 3;
    return weights +
           kAttentionCost * (per_position * positions + per_position_in_window * in_window);
  }
};

// Which of an input's rows stand for it: the first, the last, or the mean of all.
enum class Pooling : uint8_t { kFirst, kLast, kMean };

struct DenseLayer {
  Matrix matrix;
  bool has_tanh = false;
};

// What a vision tower has before and after its layers. It also uses the network's `positions`,
// `head_norm` and `dense_layers`.
struct TowerEnds {
  std::vector<Matrix> frames;  // each multiplies a patch's pixels, and their results are added
  std::vector<float> shift;    // both are empty, or standardize a pooled row
  std::vector<float> spread;
};

struct NeuralNetwork {
  Matrix embedding;
  float embedding_scale = 1;
  Matrix positions;                // a learned embedding for each, or none
  bool keeps_embedding = false;    // for a block that reads Workspace::embedded
  std::vector<float> token_types;  // an embedding for each, or none
  Norm embedding_norm;
  std::vector<Rope> ropes;

  std::vector<Branch> branches;
  // So many of the first hold all that write a sequence's state.
  size_t remembering_branches = 0;

  Norm head_norm;
  Matrix head;  // may share the embedding's tiles
  float logit_scale = 1;
  float logit_cap = 0;  // 0 for none

  // An encoder has these in place of that head.
  Pooling pooling = Pooling::kMean;
  std::vector<DenseLayer> dense_layers;

  TowerEnds tower;

  RowCost cost;

  Mapping memory;  // holds every matrix's tiles

  uint32_t rope_table_size() const {
    return ropes.empty() ? 0 : ropes.back().offset + 2 * ropes.back().head_size;
  }
};

// Fills the RoPE table for one row of the batch.
void fill_ropes(const Workspace& work, const NeuralNetwork& network, uint32_t index);

// Adds the wave that fills the stage's rows of the stream, and of the RoPE table.
void plan_embedding(const Stage& stage, const NeuralNetwork& network);

}  // namespace egang
