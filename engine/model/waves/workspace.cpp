#include "engine/model/waves/workspace.hpp"

#include <algorithm>

#include "engine/model/rounding.hpp"

namespace egang {
namespace {

size_t widest_input(const ModelConfig& config) {
  return std::max({config.hidden_size, config.ffn_size, config.heads * config.head_size});
}

size_t input_rows(const ForwardOptions& options) {
  return options.slots * kFewRows + options.max_batch;
}

size_t partial_rows(const ForwardOptions& options) {
  return std::max(options.max_batch, kFewRows * divide_up(options.max_context, kPositionsPerPiece));
}

size_t all_partials(const ModelConfig& config) {
  return size_t{config.heads} * partial_size(config.head_size);
}

}  // namespace

Workspace::Workspace(const Model& model, const ForwardOptions& options)
    : config(model.config()),
      weights(model.weights()),
      kernels(model.kernels()),
      rows(options.max_batch),
      residual(options.max_batch, config.hidden_size),
      turns(options.max_batch, size_t{2} * config.head_size),
      queries(options.max_batch, size_t{config.heads} * config.head_size),
      activations(options.max_batch, config.ffn_size),
      partials(partial_rows(options), all_partials(config)),
      shared_input(options.slots * kFewRows),
      input_values(input_rows(options), widest_input(config)),
      input_blocks(input_rows(options), widest_input(config) / kBlockColumns),
      scratch(options.slots,
              std::max(size_t{2} * kMaxChunkOutputs * kMaxChunkRows, all_partials(config))),
      logits(options.max_outputs, round_up(config.vocabulary_size, kLanes)),
      piece_digests(options.max_outputs, divide_up(config.vocabulary_size, kLogitsPerPiece)),
      piece_bests(options.max_outputs, piece_digests.stride()) {}

}  // namespace egang
