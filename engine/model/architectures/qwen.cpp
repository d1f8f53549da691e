// Llama with NeoX RoPE. Qwen2 has biases on its queries, keys and values; Qwen3 norms each head.
#include <fmt/core.h>

#include "engine/model/architectures/architecture.hpp"

namespace egang {
namespace {

RowOrder neox_order(const ModelConfig& config) {
  return {.head_size = config.head_size, .pairs = config.rope_size / 2};
}

}  // namespace

Weights load_qwen2(const ModelConfig& config, WeightLoader& loader) {
  return load_llama_family(config, loader, neox_order(config));
}

Weights load_qwen3(const ModelConfig& config, WeightLoader& loader) {
  const RowOrder order = neox_order(config);
  Weights weights = load_llama_family(config, loader, order);
  for (uint32_t index = 0; index < config.layers; ++index) {
    const std::string prefix = fmt::format("blk.{}.", index);
    Layer& layer = weights.layers[index];
    layer.query_norm = loader.vector(prefix + "attn_q_norm.weight", config.head_size, order);
    layer.key_norm = loader.vector(prefix + "attn_k_norm.weight", config.head_size, order);
  }
  return weights;
}

}  // namespace egang
