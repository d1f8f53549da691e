// Prepares and quantizes what a matrix product multiplies. For few rows each worker does that for
// itself on its first chunk, which saves a barrier. A larger batch has a wave for it.
#pragma once

#include <algorithm>

#include "engine/model/matrix.hpp"
#include "engine/model/waves/plan.hpp"

namespace egang {

// fill(row, slot, out) writes one row's columns. It may use the slot's scratch.
template <typename Fill>
struct Source {
  uint32_t columns;
  Fill fill;
  float* ready = nullptr;  // if set, the rows are here already, one after another
};

// Rows under a norm, which may be empty.
struct Normed {
  Rows rows;
  const Norm* norm;

  void fill(const Kernels& kernels, uint32_t row, uint32_t columns, float* out) const {
    if (!norm->empty()) {
      norm->apply(kernels, rows[row], out);
    } else if (out != rows[row]) {
      std::copy_n(rows[row], columns, out);
    }
  }
};

inline auto source_of(const Workspace& work, const Normed& input, uint32_t columns) {
  const auto fill = [&work, input, columns](uint32_t row, uint32_t /*slot*/, float* out) {
    input.fill(work.kernels, row, columns, out);
  };
  const bool is_ready = input.norm->empty() && input.rows.stride == columns;
  return Source<decltype(fill)>{columns, fill, is_ready ? input.rows.data : nullptr};
}

// All of each row, as it is.
inline auto source_of(Rows rows) {
  const auto nothing = [](uint32_t /*row*/, uint32_t /*slot*/, float* /*out*/) {};
  return Source<decltype(nothing)>{static_cast<uint32_t>(rows.stride), nothing, rows.data};
}

// The memory of some rows of a product's input, in each form that its matrices read.
struct InputBuffer {
  float* values;
  QuantizedBlock* blocks;
  QuantizedSuperBlock* super_blocks;
  uint32_t columns;
  uint32_t rows;
  InputForms forms;
  WordBlock* words = nullptr;

  // In a worker's own memory, which has room for kMaxSlotRows, and none for words.
  static InputBuffer of_slot(const Workspace& work, uint32_t slot, uint32_t columns, uint32_t rows,
                             InputForms forms) {
    return {work.input_values[slot],
            work.input_blocks[slot],
            work.input_super_blocks[slot],
            columns,
            rows,
            forms};
  }

  Input input() const { return {values, blocks, super_blocks, columns, rows, words}; }
  float* values_of(uint32_t row) const { return values + size_t{row} * columns; }
  QuantizedBlock* blocks_of(uint32_t row) const {
    return blocks + size_t{row} * (columns / kBlockColumns);
  }

  // `from` need not be the row's own values, unless a matrix reads those.
  void quantize(const Workspace& work, uint32_t row, const float* from) const {
    const Kernels& kernels = work.kernels;
    if (forms.bounded) {
      // The remainders come after all the rows.
      const uint32_t before = work.refined_before[row];
      kernels.quantize_bounded(
          from, columns, forms.blocks, blocks_of(row),
          work.refined_before[row + 1] > before ? blocks_of(rows + before) : nullptr);
    } else if (forms.blocks) {
      kernels.quantize(from, columns, blocks_of(row));
    }
    if (forms.super_blocks) {
      kernels.quantize_super_blocks(from, columns, super_blocks + row, rows);
    }
    if (forms.words) {
      kernels.quantize_words(from, columns, words + size_t{row} * (columns / kBlockColumns));
    }
  }

  // `from` has the same forms.
  void copy(uint32_t row, const Input& from) const {
    if (forms.values) {
      std::copy_n(from.values, columns, values_of(row));
    }
    if (forms.blocks) {
      std::copy_n(from.blocks, columns / kBlockColumns, blocks_of(row));
    }
    for (size_t index = 0; forms.super_blocks && index < columns / kSuperBlockColumns; ++index) {
      super_blocks[index * rows + row] = *from.tokens_of(index);
    }
  }
};

template <typename Fill>
class PreparedInput {
 public:
  // Make it just before adding the wave that reads it. Rows that are ready are clamped in place.
  PreparedInput(Stage& stage, const Source<Fill>& source, InputForms forms, Clamp clamp = {})
      : work_(stage.work),
        fill_(source.fill),
        clamp_(clamp),
        shared_{
            .values = source.ready, .columns = source.columns, .rows = stage.rows, .forms = forms} {
    if (has_own_wave()) {
      const size_t size = size_t{shared_.rows} * source.columns;
      if (source.ready == nullptr) {
        shared_.values = stage.take<float>(size);
      }
      shared_.blocks = stage.take<QuantizedBlock>((forms.bounded  ? 2
                                                   : forms.blocks ? 1
                                                                  : 0) *
                                                  size / kBlockColumns);
      shared_.super_blocks =
          stage.take<QuantizedSuperBlock>(forms.super_blocks ? size / kSuperBlockColumns : 0);
      shared_.words = forms.words ? stage.take<WordBlock>(size / kBlockColumns) : nullptr;
      if (source.ready == nullptr || forms.blocks || forms.bounded || forms.super_blocks ||
          forms.words || clamp.is_set()) {
        stage.add_for_rows(source.columns, [self = *this](uint32_t row, uint32_t slot) {
          self.prepare(row, slot, self.shared_);
        });
      }
    }
  }

  // Call it once in each chunk of that wave.
  Input of(Chunk chunk) const {
    if (has_own_wave()) {
      return shared_.input();
    }
    InputBuffer own =
        InputBuffer::of_slot(*work_, chunk.slot, shared_.columns, shared_.rows, shared_.forms);
    own.values = shared_.values != nullptr ? shared_.values : own.values;
    for (uint32_t row = 0; row < own.rows && chunk.first; ++row) {
      prepare(row, chunk.slot, own);
    }
    return own.input();
  }

 private:
  bool has_own_wave() const { return shared_.rows > kFewRows || shared_.forms.words; }

  void prepare(uint32_t row, uint32_t slot, const InputBuffer& buffer) const {
    fill_(row, slot, buffer.values_of(row));
    clamp_.apply(buffer.values_of(row), buffer.columns);
    buffer.quantize(*work_, row, buffer.values_of(row));
  }

  const Workspace* work_;
  Fill fill_;
  Clamp clamp_;
  InputBuffer shared_;
};

}  // namespace egang
