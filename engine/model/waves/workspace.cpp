#include "engine/model/waves/workspace.hpp"

#include <algorithm>

#include "engine/model/limits.hpp"
#include "engine/model/network.hpp"
#include "engine/model/rounding.hpp"

namespace egang {
namespace {

// Only what a chunk touches is committed.
constexpr size_t kScratchFloats = std::max(
    {2 * kMaxChunkOutputs * kMaxChunkRows, kMaxHeads* partial_size(kMaxHeadSize), kMaxWidth});
constexpr size_t kNotesPerLine = 32;

uint32_t rows_held(const Model& model, const ForwardOptions& options) {
  return model.config().is_encoder() ? options.max_context : options.max_batch;
}

}  // namespace

Workspace::Workspace(const Model& model, const ForwardOptions& options)
    : kernels(model.kernels()),
      rows(options.max_batch),
      order(options.max_batch),
      restores(options.max_batch),
      saves(options.max_batch),
      replays(options.max_batch),
      refined_before(options.max_batch + 1),
      stream(rows_held(model, options), model.config().hidden_size),
      embedded(options.max_batch, model.config().hidden_size),
      rope_table(rows_held(model, options), model.network().rope_table_size()),
      packed_queries(rows_held(model, options), model.config().encoder.query_width),
      packed_slots(slots_for_pack(rows_held(model, options))),
      packed_kv(4, size_t{packed_slots} * model.config().encoder.key_width),
      input_values(options.slots, size_t{kMaxSlotRows} * model.config().widest_input),
      input_blocks(options.slots, input_values.stride() / kBlockColumns),
      input_super_blocks(options.slots, input_values.stride() / kSuperBlockColumns),
      scratch(options.slots, kScratchFloats),
      notes(options.slots, kNotesPerLine),
      logits(options.max_outputs, round_up(model.config().vocabulary_size, kLanes)),
      slice_digests(options.max_outputs,
                    divide_up(model.config().vocabulary_size, kLogitsPerSlice)),
      slice_bests(options.max_outputs, slice_digests.stride()) {}

}  // namespace egang
