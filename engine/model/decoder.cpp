#include "engine/model/decoder.hpp"

#include "engine/model/waves/products.hpp"

namespace egang {
namespace {

static_assert(kLogitsPerSlice <= kMaxChunkOutputs);

// A chunk is one slice of the logits, which it hashes and searches while they are in its cache.
void compute_logits(const Workspace& work, const NeuralNetwork& network, const Patch& patch) {
  const Rows logits = work.logits.rows().from(patch.first_row, patch.first_output);
  multiply(work, network.head, patch, logits);
  const uint32_t slice = patch.first_output / kLogitsPerSlice;
  const uint32_t padded = round_up(patch.outputs, kLanes);
  for (uint32_t index = 0; index < patch.rows; ++index) {
    float* values = logits[index];
    if (network.logit_scale != 1) {
      work.kernels.scale(values, network.logit_scale, padded, values);
    }
    if (network.logit_cap != 0) {
      work.kernels.soft_cap(network.logit_cap, padded, values);
    }
    const uint32_t row = patch.first_row + index;
    const uint32_t best = work.kernels.find_highest(values, patch.outputs);
    work.slice_bests[row][slice] = {.logit = values[best], .token = patch.first_output + best};
    work.slice_digests[row][slice] = slice_digest({values, patch.outputs});
  }
}

}  // namespace

void plan_decoder(Stage stage, const NeuralNetwork& network) {
  const Workspace& work = *stage.work;
  const Rows stream = work.stream.rows();
  const uint32_t outputs = stage.wanted;
  plan_embedding(stage, network);

  size_t count = 0;
  for (const Branch& branch : network.branches) {
    // Later tokens need nothing of a row but what it left in the state.
    stage.wanted = ++count < network.remembering_branches ? stage.rows : outputs;
    branch.plan(stage, stream, {.to = stream, .adds = true});
    stage = stage.for_results();
    if (stage.rows == 0) {
      return;
    }
  }

  const Cut cut{.like = network.head,
                .outputs = network.head.rows,
                .unit = kLogitsPerSlice,
                .most = kLogitsPerSlice};
  plan_product(stage, source_of(work, {stream, &network.head_norm}, network.head.columns), cut,
               [&work, &network](const Patch& patch) { compute_logits(work, network, patch); });
}

}  // namespace egang
