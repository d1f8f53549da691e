#include "engine/model/waves/products.hpp"

#include <bit>
#include <utility>

#include "engine/model/limits.hpp"

namespace egang {
namespace {

// A chunk of few rows waits for memory. Small ones let the workers finish a wave together.
constexpr size_t kStreamedBytesPerChunk = size_t{32} << 10;
// With so many rows, unpacking takes about a twentieth of a chunk's time.
constexpr uint32_t kEnoughRows = 32;
// Workers that keep their rows each read the whole matrix, which pays only if a cache holds it.
constexpr size_t kBytesInSharedCache = size_t{8} << 20;

// Adds the products of what the quants of the patch's refined rows have left over.
void add_remainders(const Workspace& work, const Matrix& matrix, const Patch& patch, Rows out) {
  constexpr uint32_t kAtOnce = 16;
  std::array<float, size_t{kAtOnce} * kMaxChunkOutputs> products;
  const uint32_t tiles = divide_up(patch.outputs, kLanes);
  const uint32_t* refined_before = &work.refined_before[patch.first_row];
  for (uint32_t row = 0, done = 0; refined_before[row] < refined_before[patch.rows]; ++row) {
    if (refined_before[row + 1] == refined_before[row]) {
      continue;
    }
    if (done % kAtOnce == 0) {
      matrix.kernel.multiply(
          matrix.tile_of(patch.first_output), tiles,
          patch.input.from_token(patch.input.all_tokens - patch.first_row + refined_before[row]),
          std::min(kAtOnce, refined_before[patch.rows] - refined_before[row]), products.data(),
          kMaxChunkOutputs);
    }
    work.kernels.add(&products[size_t{done++ % kAtOnce} * kMaxChunkOutputs], tiles * kLanes,
                     out[row]);
  }
}

}  // namespace

void multiply(const Workspace& work, const Matrix& matrix, const Patch& patch, Rows out) {
  const uint32_t tiles = divide_up(patch.outputs, kLanes);
  matrix.kernel.multiply(matrix.tile_of(patch.first_output), tiles, patch.input, patch.rows,
                         out.data, out.stride);
  if (matrix.reads_bounded) {
    add_remainders(work, matrix, patch, out);
  }
  if (!matrix.bias.empty()) {
    for (size_t row = 0; row < patch.rows; ++row) {
      work.kernels.add(&matrix.bias[patch.first_output], tiles * kLanes, out[row]);
    }
  }
  for (size_t row = 0; matrix.output_clamp.is_set() && row < patch.rows; ++row) {
    matrix.output_clamp.apply(out[row], tiles * kLanes);
  }
}

Cutting::Cutting(const Cut& cut, const Stage& stage)
    : outputs(cut.outputs),
      rows(stage.rows),
      keeps_rows(stage.keeps_rows && cut.bytes() <= kBytesInSharedCache) {
  const bool pairs = cut.like.kernel.pairs_tiles && rows > 2 * kFewRows && cut.most > cut.unit;
  const uint32_t unit = pairs ? std::max(cut.unit, 2 * kLanes) : cut.unit;
  const size_t unit_bytes = unit / kLanes * cut.like.tile_bytes * cut.matrices;
  const size_t affordable = cut.affordable(unit);  // in units times rows

  // A chunk unpacks its weights once for all its rows. That is worth half as long a chunk again
  // while it has few, and twice as long a one for a step with draft tokens.
  const size_t most_rows =
      keeps_rows ? kEnoughRows : std::clamp(std::bit_ceil(rows), kEnoughRows, kMaxChunkRows);
  const size_t stretched = std::min<size_t>(affordable * 3 / 2, kEnoughRows);
  rows_per_chunk =
      std::bit_floor(std::clamp<size_t>(std::max(affordable, stretched), 1, most_rows));
  if (rows <= kMaxDraftTokens + 1 && rows <= 2 * affordable + 2) {
    rows_per_chunk = std::max(rows_per_chunk, rows);
  }
  const size_t streamed = cut.like.tile_bytes >= kPairedTileBytes
                              ? divide_up(2 * kLanes, unit)
                              : divide_up(kStreamedBytesPerChunk, unit_bytes);
  const size_t wanted = rows <= kFewRows ? streamed : affordable / rows_per_chunk;
  outputs_per_chunk = std::clamp<size_t>(wanted, 1, cut.most / unit) * unit;
  if (keeps_rows) {
    // A small matrix has few chunks, so they are of one size, and the workers have as many each.
    const uint32_t ranges = round_up(divide_up(outputs, outputs_per_chunk), 2);
    outputs_per_chunk = round_up(divide_up(outputs, ranges), unit);
  }
  while (chunks() < stage.chunks_to_spread(8) && outputs_per_chunk > unit) {
    outputs_per_chunk -= unit;
  }

  // Only the largest models have more chunks than a wave can count.
  while (chunks() > kMaxChunksPerWave && outputs_per_chunk + unit <= cut.most) {
    outputs_per_chunk += unit;
  }
  while (chunks() > kMaxChunksPerWave) {
    rows_per_chunk *= 2;
  }
}

// Neighbouring chunks share their weights, so that a worker fetches them from memory once, or else
// their rows.
Patch Cutting::patch_of(Chunk chunk, Input input) const {
  const uint32_t row_ranges = divide_up(rows, rows_per_chunk);
  const uint32_t output_ranges = divide_up(outputs, outputs_per_chunk);
  const uint32_t first_output =
      (keeps_rows ? chunk.index % output_ranges : chunk.index / row_ranges) * outputs_per_chunk;
  const uint32_t first_row =
      (keeps_rows ? chunk.index / output_ranges : chunk.index % row_ranges) * rows_per_chunk;
  return {.first_output = first_output,
          .outputs = std::min(outputs_per_chunk, outputs - first_output),
          .first_row = first_row,
          .rows = std::min(rows_per_chunk, rows - first_row),
          .slot = chunk.slot,
          .input = input.from_token(first_row)};
}

void Sink::put(const Kernels& kernels, uint32_t row, uint32_t column, const float* values,
               uint32_t count) const {
  float* out = to[row] + column;
  if (!adds) {
    kernels.scale(values, scale, count, out);
  } else if (scale == 1) {
    kernels.add(values, count, out);
  } else {
    kernels.add_multiple(values, scale, count, out);
  }
}

uint32_t Projection::append(Matrix matrix) {
  const uint32_t first = outputs_;
  outputs_ += round_up(matrix.rows, kLanes);
  forms_ = forms_ | matrix.reads();
  matrices_.push_back(std::move(matrix));
  return first;
}

Rows Projection::plan(Stage& stage, const Normed& input) const {
  return plan(stage, input, 0, [](const Patch& /*patch*/, Rows /*results*/) {});
}

void Projection::compute(const Workspace& work, const Patch& patch, Rows results) const {
  uint32_t first = 0;
  for (const Matrix& matrix : matrices_) {
    const uint32_t begin = std::max(first, patch.first_output);
    const uint32_t end = std::min(first + matrix.rows, patch.first_output + patch.outputs);
    if (begin < end) {
      Patch part = patch;
      part.first_output = begin - first;
      part.outputs = end - begin;
      multiply(work, matrix, part, results.from(patch.first_row, begin));
    }
    first += round_up(matrix.rows, kLanes);
  }
}

}  // namespace egang
