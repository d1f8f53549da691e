// The activations that a matrix is multiplied by.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace egang {

// The width of every instruction set's vector, and so the rows in a tile: one lane is one row.
constexpr uint32_t kLanes = 16;
constexpr uint32_t kBlockColumns = 32;
// A super-block has this many parts of kBlockColumns.
constexpr uint32_t kParts = 8;
constexpr uint32_t kSuperBlockColumns = kParts * kBlockColumns;
constexpr size_t kCacheLineBytes = 64;

struct QuantizedBlock {
  std::array<int8_t, kBlockColumns> quants;  // -127 to 127
  float scale;
  float scaled_sum;  // scale * Σ quants, for weights that have a minimum
  int32_t offset;    // -8 * Σ quants, for weights that are stored 8 too high
  // Two numbers of 16 bits: -16 * Σ quants of the first two columns of each four, and of the last
  // two
  int32_t pair_offsets;
  int32_t byte_offset;  // -128 * Σ quants, for bytes that are multiplied 128 too high
  int32_t padding;      // Without it, a prompt takes 5% longer on Zen 3.
};

// So many products of two such quants still fit 32 bits.
constexpr int32_t kLargestWord = 8191;
static_assert(int64_t{kLargestWord} * kLargestWord * kBlockColumns <= INT32_MAX);

// A block with quants of 14 bits, for a vision tower's matrices of floats.
struct WordBlock {
  std::array<int16_t, kBlockColumns> quants;
  float scale;
};

// One large value would make a whole super-block's scale coarse. So the four columns around the
// largest may go 16 times as far as the others: such a quant is 16 * its high part + its byte.
struct Outliers {
  static constexpr int kShift = 4;

  std::array<int8_t, 4> highs;  // -127 to 127
  int32_t offset;               // -32 * Σ highs; with no dot4(), only the low word of that
  uint32_t four;                // the first of the columns, divided by four
};

struct alignas(kCacheLineBytes) QuantizedSuperBlock {
  std::array<int8_t, kSuperBlockColumns> quants;  // -127 to 127
  // -32 * Σ bytes, for each eight columns whose products the code path adds up in 16 bits
  std::array<int16_t, kSuperBlockColumns / 8> word_offsets;
  std::array<int16_t, kParts * size_t{2}> half_sums;  // Σ quants of each 16 columns, high parts too
  std::array<int16_t, kParts> part_sums;              // and of each 32
  float scale;
  Outliers outliers;
};

// The forms of the activations that some matrices read.
struct InputForms {
  bool values = false;
  bool blocks = false;
  bool super_blocks = false;
  // Blocks from Kernels::quantize_bounded, with remainders for some rows. They serve as `blocks`
  // too.
  bool bounded = false;
  bool words = false;

  InputForms operator|(InputForms other) const {
    return {values || other.values, blocks || other.blocks, super_blocks || other.super_blocks,
            bounded || other.bounded, words || other.words};
  }
};

// Rows of activations, one for each token. A tensor type reads the one form that it needs.
struct Input {
  const float* values;           // [token][column]
  const QuantizedBlock* blocks;  // [token][block]
  // [super-block][token], since a kernel takes all tokens through one super-block before the next
  const QuantizedSuperBlock* super_blocks;
  size_t columns;
  size_t all_tokens;                 // from one super-block to the next
  const WordBlock* words = nullptr;  // [token][block]

  const float* values_of(uint32_t token) const { return values + token * columns; }
  const QuantizedBlock& block_of(uint32_t token) const {
    return blocks[token * (columns / kBlockColumns)];
  }
  const QuantizedSuperBlock* tokens_of(size_t super_block) const {
    return super_blocks + super_block * all_tokens;
  }

  Input from_token(uint32_t token) const {
    return {values_of(token),
            &block_of(token),
            super_blocks + token,
            columns,
            all_tokens,
            words != nullptr ? words + token * (columns / kBlockColumns) : nullptr};
  }
  Input from_block(size_t block) const {
    return {values + block * kBlockColumns, blocks + block, super_blocks, columns, all_tokens};
  }
};

}  // namespace egang
