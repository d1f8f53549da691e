// The memory that lasts for a whole batch. Blocks take their own tables from the plan.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/kernels/kernels.hpp"
#include "engine/model/forward.hpp"
#include "engine/model/limits.hpp"
#include "engine/model/mapping.hpp"

namespace egang {

// Up to this many rows, as in decoding, repeating a little work is cheaper than another barrier.
constexpr uint32_t kFewRows = 4;

// The most that one chunk computes of a matrix product.
constexpr uint32_t kMaxChunkOutputs = 256;
constexpr uint32_t kMaxChunkRows = kMaxKernelTokens;
// The most rows of input that a worker prepares for itself, as it does for an expert.
constexpr uint32_t kMaxSlotRows = 64;

// Each input of a pack begins a tile of keys, and a kernel may read to the end of its last page.
constexpr uint32_t slots_for_pack(uint32_t rows) {
  return (rows / kLanes + kMaxPackedInputs) * kLanes + kPositionsPerPage;
}

// A view of some floats for each row of the batch.
struct Rows {
  float* data = nullptr;
  size_t stride = 0;

  float* operator[](size_t row) const { return data + row * stride; }
  Rows from(size_t row, size_t column) const { return {(*this)[row] + column, stride}; }
};

// Rows of equal length, in pages of their own.
template <typename Element>
class Table {
 public:
  Table(size_t rows, size_t stride)
      : stride_(stride), pages_(rows * stride * sizeof(Element), Mapping::Size::kSmall) {}

  Element* operator[](size_t row) const {
    return reinterpret_cast<Element*>(pages_.data()) + row * stride_;
  }
  size_t stride() const { return stride_; }
  Rows rows() const { return {(*this)[0], stride_}; }

 private:
  size_t stride_;
  Mapping pages_;
};

struct BestToken {
  float logit;
  uint32_t token;
};

struct ExpertCounts {
  uint64_t offered;
  uint64_t read;
};

// Where one head's keys and values of one page lie.
struct HeadPage {
  uint16_t* keys;
  uint16_t* values;
};

// A wave never writes the tables' own fields, only what they point to.
struct Workspace {
  Workspace(const Model& model, const ForwardOptions& options);

  // In the row's state, or for an encoder in `packed_kv`.
  HeadPage kv_page(const Row& row, uint32_t store, uint32_t head, uint32_t head_size,
                   uint32_t page) const {
    if (row.state != nullptr) {
      return {row.state->keys(store, head, page), row.state->values(store, head, page)};
    }
    const size_t slot =
        size_t{head} * packed_slots + row.packed.first_slot + size_t{page} * kPositionsPerPage;
    return {packed_kv[size_t{2} * store] + slot * head_size,
            packed_kv[size_t{2} * store + 1] + slot * head_size};
  }

  const Kernels& kernels;

  // The batch. Rows that want logits come first.
  std::vector<Row> rows;
  // Only for a model that needs checkpoints: the rows by sequence and position, and for each row
  // the checkpoint that it starts from and the one that it fills, or null.
  std::vector<uint32_t> order;
  std::vector<const Checkpoint*> restores;
  std::vector<const Checkpoint*> saves;
  // And how many of the journal's entries a recurrence replays before the row.
  std::vector<uint32_t> replays;
  // Only for an encoder: how many of the rows before each are refined, which means that their
  // bounded blocks have remainders. It has one more entry, for the batch's end.
  std::vector<uint32_t> refined_before;

  // For each row of the batch. An encoder has them for each row of its pack, of which the batch is
  // the slice from `first_row` on.
  uint32_t first_row = 0;
  Table<float> stream;
  Table<float> embedded;
  Table<float> rope_table;
  Table<float> packed_queries;
  // The keys and the values of two layers, since a slice writes the next layer's while later slices
  // have yet to read this one's. Each is [head][slot], laid out as a page is.
  uint32_t packed_slots;
  Table<uint16_t> packed_kv;

  // For each slot: a product's input of up to kMaxSlotRows rows, and room for one chunk's work.
  Table<float> input_values;
  Table<QuantizedBlock> input_blocks;
  Table<QuantizedSuperBlock> input_super_blocks;
  Table<float> scratch;
  // A line for each slot, in which a worker's chunk leaves a number for its next.
  Table<uint32_t> notes;

  // For each row that wants logits.
  Table<float> logits;
  Table<uint64_t> slice_digests;
  Table<BestToken> slice_bests;

  Table<ExpertCounts> expert_counts{1, 1};
};

}  // namespace egang
