#include "engine/model/waves/inputs.hpp"

#include <algorithm>

#include "engine/model/rounding.hpp"
#include "engine/model/waves/attention.hpp"

namespace egang {
namespace {

constexpr uint32_t kColumnsPerChunk = 8192;

struct Destination {
  float* values;
  QuantizedBlock* blocks;
};

Destination destination_of(const Step& step, uint32_t slot) {
  const Workspace& work = *step.work;
  const uint32_t first = step.rows <= kFewRows ? slot * kFewRows : work.shared_input;
  const bool in_place = step.source.kind == Source::Kind::kActivations;
  return {in_place ? work.activations[0] : work.input_values[first], work.input_blocks[first]};
}

void apply_norm(const Workspace& work, const Norm& norm, const float* values, float* out) {
  const uint32_t size = norm.weights.size();
  const float epsilon = work.config.norm_epsilon;
  if (norm.bias.empty()) {
    work.kernels.rms_norm(values, norm.weights.data(), size, epsilon, out);
  } else {
    work.kernels.layer_norm(values, norm.weights.data(), norm.bias.data(), size, epsilon, out);
  }
}

void prepare_rows(const Step& step, uint32_t slot, uint32_t begin, uint32_t end) {
  const Workspace& work = *step.work;
  const Source& source = step.source;
  const Destination destination = destination_of(step, slot);
  for (uint32_t row = begin; row < end; ++row) {
    const size_t offset = size_t{row} * source.columns;
    float* values = destination.values + offset;
    if (source.kind == Source::Kind::kNormedResidual) {
      apply_norm(work, *source.norm, work.residual[row], values);
    } else if (source.kind == Source::Kind::kAttention) {
      finish_attention(step, row, slot, values);
    }
    work.kernels.quantize(values, source.columns, destination.blocks + offset / kBlockColumns);
  }
}

void prepare(const Step& step, Chunk chunk) {
  const uint32_t begin = chunk.index * step.rows_per_chunk;
  prepare_rows(step, chunk.slot, begin, std::min(step.rows, begin + step.rows_per_chunk));
}

}  // namespace

void plan_input(Plan& plan, Step step) {
  if (step.rows > kFewRows) {
    step.rows_per_chunk = divide_up(kColumnsPerChunk, step.source.columns);
    plan.add<prepare>(step, divide_up(step.rows, step.rows_per_chunk));
  }
}

Input input_of(const Step& step, Chunk chunk) {
  if (step.rows <= kFewRows && chunk.first) {
    prepare_rows(step, chunk.slot, 0, step.rows);
  }
  const Destination destination = destination_of(step, chunk.slot);
  return {destination.values, destination.blocks, step.source.columns};
}

}  // namespace egang
