// The waves that read weights. Each does what follows its matrix product in the same chunk.
#pragma once

#include <algorithm>
#include <array>

#include "engine/model/matrix.hpp"
#include "engine/model/waves/inputs.hpp"
#include "engine/model/waves/plan.hpp"

namespace egang {

// What one chunk computes: some of the product's outputs, for some rows of the batch.
struct Patch {
  uint32_t first_output;
  uint32_t outputs;
  uint32_t first_row;
  uint32_t rows;
  uint32_t slot;
  Input input;  // from first_row on
};

// Writes the patch from the start of `out`, with the bias, and up to the end of its last tile.
void multiply(const Workspace& work, const Matrix& matrix, const Patch& patch, Rows out);

// How a product may be cut into chunks.
struct Cut {
  const Matrix& like;     // its cost and its input's clamp stand for those of the others
  uint32_t matrices = 1;  // that are multiplied for each output
  uint32_t outputs;
  uint32_t unit = kLanes;  // outputs that belong together
  uint32_t most = kMaxChunkOutputs;
  InputForms forms = like.reads();  // that all of the matrices read

  // How many rows a chunk has time for, if it has so many outputs.
  size_t affordable(uint32_t each) const {
    return size_t{like.kernel.speed} * kChunkMicroseconds /
           (size_t{each} * like.columns * matrices);
  }
  uint64_t bytes() const {
    return uint64_t{divide_up(outputs, kLanes)} * like.tile_bytes * matrices;
  }
};

// How it is cut.
struct Cutting {
  Cutting(const Cut& cut, const Stage& stage);

  uint32_t chunks() const {
    return divide_up(outputs, outputs_per_chunk) * divide_up(rows, rows_per_chunk);
  }
  Patch patch_of(Chunk chunk, Input input) const;

  uint32_t outputs;
  uint32_t rows;
  uint32_t outputs_per_chunk;
  uint32_t rows_per_chunk;
  bool keeps_rows;
};

// Calls run(patch) for each patch.
template <typename Fill, typename Run>
void plan_product(Stage stage, const Source<Fill>& source, const Cut& cut, const Run& run) {
  const Cutting cutting(cut, stage);
  const PreparedInput input(stage, source, cut.forms, cut.like.input_clamp);
  stage.add(
      cutting.chunks(),
      [cutting, input, run](Chunk chunk) { run(cutting.patch_of(chunk, input.of(chunk))); },
      cut.bytes());
}

// Where a block's result goes.
struct Sink {
  Rows to;
  bool adds = false;
  float scale = 1;

  void put(const Kernels& kernels, uint32_t row, uint32_t column, const float* values,
           uint32_t count) const;
};

// sink ← matrix × source
template <typename Fill>
void plan_output(const Stage& stage, const Matrix& matrix, const Source<Fill>& source, Sink sink) {
  plan_product(stage, source, {.like = matrix, .outputs = matrix.rows},
               [&work = *stage.work, &matrix, sink](const Patch& patch) {
                 const Rows results{work.scratch[patch.slot], patch.outputs};
                 multiply(work, matrix, patch, results);
                 for (uint32_t index = 0; index < patch.rows; ++index) {
                   sink.put(work.kernels, patch.first_row + index, patch.first_output,
                            results[index], patch.outputs);
                 }
               });
}

// Matrices that multiply the same input, laid end to end. Each is filled up to whole tiles.
class Projection {
 public:
  // Returns the column at which its results begin. The first one's cost stands for all.
  uint32_t append(Matrix matrix);

  uint32_t inputs() const { return matrices_.front().columns; }
  uint32_t outputs() const { return outputs_; }

  // Calls then(patch, results) after each patch, whose outputs are `unit` if that is given. Returns
  // a new table with the results.
  template <typename Then>
  Rows plan(Stage& stage, const Normed& input, uint32_t unit, const Then& then) const {
    const Rows results = stage.take_rows(outputs_);
    // Neighbours share a wave, unless they clamp their input differently.
    for (size_t index = 0, end = 0; index < matrices_.size();) {
      const Matrix& like = matrices_[index];
      const auto first = static_cast<uint32_t>(end);
      for (; index < matrices_.size() && matrices_[index].input_clamp == like.input_clamp;
           ++index) {
        end += round_up(matrices_[index].rows, kLanes);
      }
      const Cut cut{.like = like,
                    .outputs = static_cast<uint32_t>(end) - first,
                    .unit = unit > 0 ? unit : kLanes,
                    .most = unit > 0 ? unit : kMaxChunkOutputs,
                    .forms = forms_};
      plan_product(stage, source_of(*stage.work, input, inputs()), cut,
                   [this, &work = *stage.work, results, then, first](Patch patch) {
                     patch.first_output += first;
                     compute(work, patch, results);
                     then(patch, results);
                   });
    }
    return results;
  }
  Rows plan(Stage& stage, const Normed& input) const;

 private:
  void compute(const Workspace& work, const Patch& patch, Rows results) const;

  std::vector<Matrix> matrices_;
  uint32_t outputs_ = 0;
  InputForms forms_;
};

}  // namespace egang
