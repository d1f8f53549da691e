// The memory that waves pass their results through.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/kernels/kernels.hpp"
#include "engine/model/forward.hpp"
#include "engine/model/pages.hpp"
#include "engine/model/weights.hpp"

namespace egang {

// Up to this many rows, as in decoding, repeating a little work is cheaper than another barrier.
constexpr uint32_t kFewRows = 4;

// The most that one chunk computes of a matrix product.
constexpr uint32_t kMaxChunkOutputs = 256;
constexpr uint32_t kMaxChunkRows = 32;

// Rows of equal length, in pages of their own.
template <typename Element>
class Table {
 public:
  Table(size_t rows, size_t stride)
      : stride_(stride), pages_(rows * stride * sizeof(Element), Pages::Size::kSmall) {}

  Element* operator[](size_t row) const {
    return reinterpret_cast<Element*>(pages_.data()) + row * stride_;
  }
  size_t stride() const { return stride_; }

 private:
  size_t stride_;
  Pages pages_;
};

struct BestToken {
  float logit;
  uint32_t token;
};

// A wave never writes the tables' own fields, only what they point to.
struct Workspace {
  Workspace(const Model& model, const ForwardOptions& options);

  const ModelConfig& config;
  const Weights& weights;
  const Kernels& kernels;

  // The batch. Rows that want logits come first.
  std::vector<Row> rows;

  // For each row of the batch.
  Table<float> residual;
  Table<float> turns;
  Table<float> queries;
  Table<float> activations;  // of the feed-forward network
  // Every head's partial, for each row and each piece that is kept apart.
  Table<float> partials;

  // The input of a matrix product: for each slot up to kFewRows rows, and then the whole batch.
  uint32_t shared_input;
  Table<float> input_values;
  Table<QuantizedBlock> input_blocks;

  // For each slot.
  Table<float> scratch;

  // For each row that wants logits.
  Table<float> logits;
  Table<uint64_t> piece_digests;
  Table<BestToken> piece_bests;
};

}  // namespace egang
