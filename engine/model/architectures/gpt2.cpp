// Layer norms, learned positions, and no gate.
#include "engine/model/architectures/architecture.hpp"
#include "engine/model/blocks/attention.hpp"
#include "engine/model/blocks/feed_forward.hpp"

namespace egang {

void build_gpt2(Builder& builder) {
  builder.has_layer_norms = true;
  builder.needs_biases = true;
  const ModelConfig& config = builder.config;
  builder.network.positions = builder.loader.matrix(
      "position_embd", {config.hidden_size, config.trained_context}, {.share = 0});
  builder.limit_positions(config.trained_context);
  if (const uint32_t window = builder.optional_window(); window > 0) {
    builder.limit_positions(window);
  }
  for (const Layer& layer : builder.layers()) {
    builder.add({.before = layer.norm("attn_norm"), .block = attention(layer, read_heads(layer))});
    builder.add({.before = layer.norm("ffn_norm"), .block = dense_ffn(layer, Activation::kGelu)});
  }
  builder.add_ends();
}

}  // namespace egang
