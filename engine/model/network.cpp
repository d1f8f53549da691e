#include "engine/model/network.hpp"

#include <algorithm>

#include "engine/kernels/rope.hpp"

namespace egang {
namespace {

// stream = the token's embedding, plus those of its type and its position if there are any.
void embed(const Workspace& work, const NeuralNetwork& network, Chunk chunk) {
  const Row& row = work.rows[chunk.index];
  const uint32_t size = network.embedding.columns;
  float* stream = work.stream[work.first_row + chunk.index];
  if (row.sight.embedding != nullptr) {
    std::copy_n(row.sight.embedding, size, stream);
  } else {
    network.embedding.look_up(row.token, 0, size, stream);
  }
  if (network.embedding_scale != 1 && row.sight.embedding == nullptr) {
    work.kernels.scale(stream, network.embedding_scale, size, stream);
  }
  if (!network.token_types.empty()) {
    // A model with only one type gives it to both halves of a pair.
    const bool is_second = row.packed.is_second && network.token_types.size() > size;
    work.kernels.add(&network.token_types[is_second ? size : 0], size, stream);
  }
  if (!network.positions.empty()) {
    network.positions.look_up(row.position, 0, size, work.scratch[chunk.slot]);
    work.kernels.add(work.scratch[chunk.slot], size, stream);
  }
  if (!network.embedding_norm.empty()) {
    network.embedding_norm.apply(work.kernels, stream, stream);
  }
  if (network.keeps_embedding) {
    std::copy_n(stream, size, work.embedded[chunk.index]);
  }
}

}  // namespace

void fill_ropes(const Workspace& work, const NeuralNetwork& network, uint32_t index) {
  const Row& row = work.rows[index];
  for (const Rope& rope : network.ropes) {
    const bool is_long =
        !rope.long_frequencies.empty() && row.state != nullptr && row.state->uses_long_rope();
    fill_rope_table(
        is_long ? rope.long_frequencies : rope.frequencies, rope.growth,
        row.position - row.sight.lag,
        {work.rope_table[work.first_row + index] + rope.offset, size_t{2} * rope.head_size},
        {rope.axes, {0, row.sight.down, row.sight.across}});
  }
}

void plan_embedding(const Stage& stage, const NeuralNetwork& network) {
  stage.add(stage.rows, [&work = *stage.work, &network](Chunk chunk) {
    embed(work, network, chunk);
    fill_ropes(work, network, chunk.index);
  });
}

}  // namespace egang
