#include "engine/model/decoder.hpp"

#include <algorithm>

#include "engine/kernels/rope.hpp"
#include "engine/model/waves/products.hpp"

namespace egang {
namespace {

static_assert(kLogitsPerSlice <= kMaxChunkOutputs);

// stream = the token's embedding, plus the position's if any; and the RoPE table of the row's
// position.
void embed(const Workspace& work, const Decoder& decoder, Chunk chunk) {
  const Row& row = work.rows[chunk.index];
  const uint32_t size = decoder.embedding.columns;
  float* stream = work.stream[chunk.index];
  decoder.embedding.look_up(row.token, 0, size, stream);
  if (decoder.embedding_scale != 1) {
    work.kernels.scale(stream, decoder.embedding_scale, size, stream);
  }
  if (!decoder.positions.empty()) {
    decoder.positions.look_up(row.position, 0, size, work.scratch[chunk.slot]);
    work.kernels.add(work.scratch[chunk.slot], size, stream);
  }
  if (decoder.keeps_embedding) {
    std::copy_n(stream, size, work.embedded[chunk.index]);
  }
  for (const Rope& rope : decoder.ropes) {
    const bool is_long = row.state->uses_long_rope() && !rope.long_frequencies.empty();
    fill_rope_table(is_long ? rope.long_frequencies : rope.frequencies, rope.growth, row.position,
                    {work.rope_table[chunk.index] + rope.offset, size_t{2} * rope.head_size});
  }
}

// A chunk is one slice of the logits, which it hashes and searches while they are in its cache.
void compute_logits(const Workspace& work, const Decoder& decoder, const Patch& patch) {
  const Rows logits = work.logits.rows().from(patch.first_row, patch.first_output);
  multiply(work, decoder.head, patch, logits);
  const uint32_t slice = patch.first_output / kLogitsPerSlice;
  const uint32_t padded = round_up(patch.outputs, kLanes);
  for (uint32_t index = 0; index < patch.rows; ++index) {
    float* values = logits[index];
    if (decoder.logit_scale != 1) {
      work.kernels.scale(values, decoder.logit_scale, padded, values);
    }
    if (decoder.logit_cap != 0) {
      work.kernels.soft_cap(decoder.logit_cap, padded, values);
    }
    const uint32_t row = patch.first_row + index;
    const uint32_t best = work.kernels.find_highest(values, patch.outputs);
    work.slice_bests[row][slice] = {.logit = values[best], .token = patch.first_output + best};
    work.slice_digests[row][slice] = slice_digest({values, patch.outputs});
  }
}

}  // namespace

void plan_decoder(Stage stage, const Decoder& decoder) {
  const Workspace& work = *stage.work;
  const Rows stream = work.stream.rows();
  const uint32_t outputs = stage.wanted;
  stage.add(stage.rows, [&work, &decoder](Chunk chunk) { embed(work, decoder, chunk); });

  size_t count = 0;
  for (const Branch& branch : decoder.branches) {
    // Later tokens need nothing of a row but what it left in the state.
    stage.wanted = ++count < decoder.remembering_branches ? stage.rows : outputs;
    branch.plan(stage, stream, {.to = stream, .adds = true});
    stage = stage.for_results();
    if (stage.rows == 0) {
      return;
    }
  }

  const Cut cut{.like = decoder.head,
                .outputs = decoder.head.rows,
                .unit = kLogitsPerSlice,
                .most = kLogitsPerSlice};
  plan_product(stage, source_of(work, {stream, &decoder.head_norm}, decoder.head.columns), cut,
               [&work, &decoder](const Patch& patch) { compute_logits(work, decoder, patch); });
}

}  // namespace egang
