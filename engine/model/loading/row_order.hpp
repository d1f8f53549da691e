#pragma once

#include <cstddef>
#include <cstdint>

namespace egang {

// Where a file's rows go in memory; by default, where they were.
//
// NeoX RoPE turns dimension i of a head with dimension i + pairs, and the kernels turn neighbours.
// So those two are made neighbours, in queries and keys alike, which leaves their products alone.
struct RowOrder {
  uint32_t head_size = 1;
  uint32_t pairs = 0;

  size_t place_of(size_t row) const {
    const size_t dimension = row % head_size;
    if (dimension >= size_t{2} * pairs) {
      return row;
    }
    return row - dimension + dimension % pairs * 2 + dimension / pairs;
  }
};

// Each `from` rows are followed by rows of zeros, up to `to`.
struct Padding {
  uint32_t from = 1;
  uint32_t to = 1;

  size_t place_of(size_t row) const { return row / from * to + row % from; }
};

// Which of a tensor's rows make a matrix; by default, all. A tensor of three dimensions counts as
// its matrices one after another.
struct Selection {
  uint32_t first = 0;
  uint32_t rows = 0;
  // If set, so many rows are taken from the start of each period.
  uint32_t run = 0;
  uint32_t period = 0;
  RowOrder order{};
  Padding padding{};
  double share = 1;                // of the matrix, that one token reads
  uint32_t column_dimensions = 1;  // so many of the tensor's first make up a row

  size_t place_of(size_t row) const { return padding.place_of(order.place_of(row)); }
  size_t source_of(size_t row) const {
    return first + (run == 0 ? row : row / run * period + row % run);
  }
};

}  // namespace egang
