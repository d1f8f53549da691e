// Encoders in which each branch's layer norm comes after the residual.
#include "engine/model/architectures/architecture.hpp"
#include "engine/model/blocks/attention.hpp"
#include "engine/model/blocks/feed_forward.hpp"
#include "engine/model/loading/pooled_head.hpp"
#include "engine/model/loading/rope_scaling.hpp"

namespace egang {
namespace {

void build_like_bert(Builder& builder, Activation activation, bool has_rope) {
  begin_encoder(builder, Pooling::kFirst);
  builder.has_layer_norms = true;
  if (builder.keys.flag("attention.causal", false)) {
    builder.keys.refuse("attention.causal", true, "false");
  }
  const uint32_t hidden = builder.config.hidden_size;
  if (const std::string name = "token_types.weight"; builder.loader.has(name)) {
    builder.network.token_types =
        builder.loader.vector(name, {hidden, builder.loader.rows_of(name)});
  }
  builder.network.embedding_norm = builder.norm("token_embd_norm", hidden);
  for (const Layer& layer : builder.layers()) {
    AttentionOptions options = read_heads(layer);
    options.is_bidirectional = true;
    if (has_rope) {
      options.rope = read_rope(builder, options.head_size, {.base = 1000});
    }
    builder.add(
        {.block = attention(layer, options), .stream_norm = layer.norm("attn_output_norm")});
    builder.add(
        {.block = dense_ffn(layer, activation), .stream_norm = layer.norm("layer_output_norm")});
  }
  add_encoder_ends(builder);
}

}  // namespace

// Also RoBERTa and XLM-RoBERTa, whose files begin at the first position that a text has.
void build_bert(Builder& builder) {
  const ModelConfig& config = builder.config;
  builder.needs_biases = true;
  builder.network.positions = builder.loader.matrix(
      "position_embd", {config.hidden_size, config.trained_context}, {.share = 0});
  const std::string_view name = builder.keys.text("hidden_activation").value_or("gelu");
  if (name != "gelu" && name != "gelu_new" && name != "gelu_pytorch_tanh") {
    builder.keys.refuse("hidden_activation", fmt::format("{:?}", name.substr(0, 80)),
                        "gelu, gelu_new or gelu_pytorch_tanh");
  }
  build_like_bert(builder, name == "gelu" ? Activation::kExactGelu : Activation::kGelu,
                  /*has_rope=*/false);
}

void build_nomic_bert(Builder& builder) {
  build_like_bert(builder, Activation::kSwiglu, /*has_rope=*/true);
}

}  // namespace egang
