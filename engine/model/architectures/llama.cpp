#include <fmt/core.h>

#include "engine/kernels/rope.hpp"
#include "engine/model/architectures/architecture.hpp"

namespace egang {
namespace {

Layer load_layer(const ModelConfig& config, WeightLoader& loader, const std::string& prefix) {
  const uint32_t hidden = config.hidden_size;
  const uint32_t queries = config.heads * config.head_size;
  const uint32_t keys = config.kv_heads * config.head_size;
  return {.attention_norm = loader.vector(prefix + "attn_norm.weight", hidden),
          .query = loader.linear(prefix + "attn_q", hidden, queries),
          .key = loader.linear(prefix + "attn_k", hidden, keys),
          .value = loader.linear(prefix + "attn_v", hidden, keys),
          .output = loader.linear(prefix + "attn_output", queries, hidden),
          .ffn_norm = loader.vector(prefix + "ffn_norm.weight", hidden),
          .gate = loader.linear(prefix + "ffn_gate", hidden, config.ffn_size),
          .up = loader.linear(prefix + "ffn_up", hidden, config.ffn_size),
          .down = loader.linear(prefix + "ffn_down", config.ffn_size, hidden)};
}

}  // namespace

Weights load_llama(const ModelConfig& config, WeightLoader& loader) {
  Weights weights;
  weights.rope_frequencies = rope_frequencies(config.rope_base, config.rope_size);
  for (uint32_t layer = 0; layer < config.layers; ++layer) {
    weights.layers.push_back(load_layer(config, loader, fmt::format("blk.{}.", layer)));
  }
  weights.embedding = loader.matrix("token_embd", config.hidden_size, config.vocabulary_size);
  weights.head_norm = loader.vector("output_norm.weight", config.hidden_size);
  weights.head = loader.has("output.weight")
                     ? loader.matrix("output", config.hidden_size, config.vocabulary_size)
                     : weights.embedding;
  return weights;
}

}  // namespace egang
