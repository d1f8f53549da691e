// Llama 1 to 3, and those that use its name: Mistral, TinyLlama, SmolLM2.
#include <fmt/core.h>

#include <cmath>

#include "engine/kernels/rope.hpp"
#include "engine/model/architectures/architecture.hpp"
#include "shared/error.hpp"

namespace egang {
namespace {

Layer load_layer(const ModelConfig& config, WeightLoader& loader, const std::string& prefix,
                 RowOrder order) {
  const uint32_t hidden = config.hidden_size;
  const uint32_t queries = config.heads * config.head_size;
  const uint32_t keys = config.kv_heads * config.head_size;
  Layer layer;
  layer.attention_norm = {loader.vector(prefix + "attn_norm.weight", hidden)};
  layer.query = loader.linear(prefix + "attn_q", hidden, queries, order);
  layer.key = loader.linear(prefix + "attn_k", hidden, keys, order);
  layer.value = loader.linear(prefix + "attn_v", hidden, keys);
  layer.output = loader.linear(prefix + "attn_output", queries, hidden);
  layer.ffn_norm = {loader.vector(prefix + "ffn_norm.weight", hidden)};
  layer.gate = loader.linear(prefix + "ffn_gate", hidden, config.ffn_size);
  layer.up = loader.linear(prefix + "ffn_up", hidden, config.ffn_size);
  layer.down = loader.linear(prefix + "ffn_down", config.ffn_size, hidden);
  return layer;
}

// Llama 3 stretches its context by slowing the slow pairs further.
void divide_frequencies(WeightLoader& loader, std::vector<double>& frequencies) {
  const std::vector<float> factors = loader.vector("rope_freqs.weight", frequencies.size());
  for (size_t pair = 0; pair < factors.size(); ++pair) {
    if (!std::isnormal(factors[pair]) || factors[pair] < 0) {
      throw Error("{} is corrupt: rope_freqs.weight holds {}, and a factor must be positive.",
                  loader.path(), factors[pair]);
    }
    frequencies[pair] /= factors[pair];
  }
}

}  // namespace

Weights load_llama_family(const ModelConfig& config, WeightLoader& loader, RowOrder order) {
  Weights weights;
  weights.rope_frequencies = rope_frequencies(config.rope_base, config.rope_size);
  for (uint32_t layer = 0; layer < config.layers; ++layer) {
    weights.layers.push_back(load_layer(config, loader, fmt::format("blk.{}.", layer), order));
  }
  weights.head_norm = {loader.vector("output_norm.weight", config.hidden_size)};
  load_embedding_and_head(config, loader, weights);
  return weights;
}

Weights load_llama(const ModelConfig& config, WeightLoader& loader) {
  Weights weights = load_llama_family(config, loader, {});
  if (loader.has("rope_freqs.weight")) {
    divide_frequencies(loader, weights.rope_frequencies);
  }
  return weights;
}

}  // namespace egang
