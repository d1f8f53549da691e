// Layer norms, learned positions, one matrix for queries, keys and values, and no gate.
#include <fmt/core.h>

#include "engine/model/architectures/architecture.hpp"

namespace egang {
namespace {

Norm load_norm(const ModelConfig& config, WeightLoader& loader, const std::string& name) {
  return {.weights = loader.vector(name + ".weight", config.hidden_size),
          .bias = loader.vector(name + ".bias", config.hidden_size)};
}

// Both numbers are multiples of a tile's rows.
Matrix rows_of(const Matrix& whole, uint32_t first, uint32_t count) {
  Matrix part = whole;
  part.tiles = whole.tile_of(first);
  part.rows = count;
  part.bias.assign(whole.bias.begin() + first, whole.bias.begin() + first + count);
  return part;
}

Layer load_layer(const ModelConfig& config, WeightLoader& loader, const std::string& prefix) {
  const auto biased = [&](const std::string& name, uint32_t columns, uint32_t rows) {
    Matrix matrix = loader.matrix(prefix + name, columns, rows);
    matrix.bias = loader.vector(prefix + name + ".bias", rows);
    return matrix;
  };
  const uint32_t hidden = config.hidden_size;
  const uint32_t queries = config.heads * config.head_size;
  const uint32_t keys = config.kv_heads * config.head_size;
  Layer layer;
  layer.attention_norm = load_norm(config, loader, prefix + "attn_norm");
  const Matrix fused = biased("attn_qkv", hidden, queries + 2 * keys);
  layer.query = rows_of(fused, 0, queries);
  layer.key = rows_of(fused, queries, keys);
  layer.value = rows_of(fused, queries + keys, keys);
  layer.output = biased("attn_output", queries, hidden);
  layer.ffn_norm = load_norm(config, loader, prefix + "ffn_norm");
  layer.up = biased("ffn_up", hidden, config.ffn_size);
  layer.down = biased("ffn_down", config.ffn_size, hidden);
  return layer;
}

}  // namespace

Weights load_gpt2(const ModelConfig& config, WeightLoader& loader) {
  Weights weights;
  weights.positions = loader.matrix("position_embd", config.hidden_size, config.trained_context);
  for (uint32_t layer = 0; layer < config.layers; ++layer) {
    weights.layers.push_back(load_layer(config, loader, fmt::format("blk.{}.", layer)));
  }
  weights.head_norm = load_norm(config, loader, "output_norm");
  load_embedding_and_head(config, loader, weights);
  return weights;
}

}  // namespace egang
