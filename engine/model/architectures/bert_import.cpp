#include "engine/model/import/families.hpp"
#include "engine/model/limits.hpp"

namespace egang {
namespace {

void describe_embeddings(Recipe& recipe) {
  recipe.metadata.set_bool(recipe.full("attention.causal"), false);
  // Only llama.cpp needs it.
  recipe.metadata.set_integer("tokenizer.ggml.token_type_count",
                              recipe.config.size("type_vocab_size", 2));
  recipe.rename_each(
      {{"embeddings.word_embeddings", "token_embd"}, {"embeddings.LayerNorm", "token_embd_norm"}});
  recipe.rename("embeddings.token_type_embeddings", "token_types", {.as_floats = true});
  // These are the heads that it was pretrained with.
  recipe.skip({"cls.", "lm_head."});
}

// A text's first position is `first_position`, and the rows before that are left out.
void describe_like_bert(Recipe& recipe, uint32_t first_position) {
  SourceConfig& config = recipe.config;
  config.expect("position_embedding_type", "absolute");
  config.expect("is_decoder", false);
  if (const nlohmann::json& name = config.get("hidden_act");
      name == "gelu_new" || name == "gelu_pytorch_tanh") {
    recipe.metadata.set_string(recipe.full("hidden_activation"), name);
  } else {
    config.expect("hidden_act", "gelu");
  }
  const uint32_t positions = config.size("max_position_embeddings");
  if (positions <= first_position) {
    config.refuse("max_position_embeddings", "more than pad_token_id + 1");
  }
  recipe.set("context_length", positions - first_position);
  recipe.set("block_count", config.size("num_hidden_layers", 0, kMaxLayers));
  recipe.set("embedding_length", config.size("hidden_size"));
  recipe.set("feed_forward_length", config.size("intermediate_size"));
  recipe.set("attention.head_count", config.size("num_attention_heads"));
  recipe.set_float("attention.layer_norm_epsilon", config.number("layer_norm_eps", 1e-12F));

  describe_embeddings(recipe);
  recipe.rename("embeddings.position_embeddings", "position_embd",
                {.rows = [=](uint64_t row, uint64_t /*rows*/) { return row + first_position; },
                 .dropped_rows = first_position,
                 .as_floats = true});
  recipe.rename_each({{"attention.self.query", "attn_q"},
                      {"attention.self.key", "attn_k"},
                      {"attention.self.value", "attn_v"},
                      {"attention.output.dense", "attn_output"},
                      {"attention.output.LayerNorm", "attn_output_norm"},
                      {"intermediate.dense", "ffn_up"},
                      {"output.dense", "ffn_down"},
                      {"output.LayerNorm", "layer_output_norm"}});
}

}  // namespace

void describe_bert(Recipe& recipe) {
  describe_like_bert(recipe, 0);
  recipe.rename_each({{"pooler.dense", "cls"}, {"classifier", "cls.output"}}, {.as_floats = true});
}

void describe_roberta(Recipe& recipe) {
  describe_like_bert(recipe, recipe.config.count("pad_token_id", 1) + 1);
  recipe.skip({"pooler."});
  recipe.rename_each({{"classifier.dense", "cls"}, {"classifier.out_proj", "cls.output"}},
                     {.as_floats = true});
}

// The publisher's own code and Transformers have other names for most keys and tensors.
void describe_nomic_bert(Recipe& recipe) {
  SourceConfig& config = recipe.config;
  for (const char* key : {"causal", "prenorm", "parallel_block", "rotary_emb_interleaved",
                          "use_rms_norm", "moe_every_n_layers"}) {
    if (config.get(key) != 0) {
      config.expect(key, false);
    }
  }
  config.expect("activation_function", "swiglu");
  config.expect("hidden_act", "silu");
  config.expect("rotary_emb_fraction", 1);
  config.expect("rotary_emb_scale_base", nullptr);
  const auto size = [&](const char* key, const char* theirs) {
    return config.size(config.has(theirs) ? theirs : key);
  };
  const uint32_t hidden = size("hidden_size", "n_embd");
  const uint32_t heads = size("num_attention_heads", "n_head");
  const uint32_t head_size = config.size("head_dim", hidden / heads, kMaxHeadSize);
  recipe.set("block_count", size("num_hidden_layers", "n_layer"));
  recipe.set("embedding_length", hidden);
  recipe.set("feed_forward_length", size("intermediate_size", "n_inner"));
  recipe.set("attention.head_count", heads);
  recipe.set("attention.key_length", head_size);
  recipe.set_float("attention.layer_norm_epsilon",
                   config.number("layer_norm_epsilon", config.number("layer_norm_eps", 1e-12F)));

  // Dynamic scaling changes nothing up to the trained length, which is as far as we go.
  recipe.set("context_length",
             config.size("max_trained_positions", config.size("max_position_embeddings", 2048)));
  SourceConfig rope = rope_object(config);
  if (rope.get("rope_type") != "dynamic") {
    rope.expect("rope_type", "default");
  }
  recipe.set_float("rope.freq_base",
                   rope.number("rope_theta", config.number("rotary_emb_base", 1000)));

  describe_embeddings(recipe);
  recipe.skip({"pooler."});
  recipe.rename_each({{"emb_ln", "token_embd_norm"},
                      {"attn.Wqkv", "attn_qkv"},
                      {"attn.out_proj", "attn_output"},
                      {"norm1", "attn_output_norm"},
                      {"mlp.fc11", "ffn_up"},
                      {"mlp.fc12", "ffn_gate"},
                      {"mlp.fc2", "ffn_down"},
                      {"norm2", "layer_output_norm"},
                      {"self_attn.q_proj", "attn_q"},
                      {"self_attn.k_proj", "attn_k"},
                      {"self_attn.v_proj", "attn_v"},
                      {"self_attn.o_proj", "attn_output"},
                      {"post_attention_layernorm", "attn_output_norm"},
                      {"mlp.up_proj", "ffn_up"},
                      {"mlp.gate_proj", "ffn_gate"},
                      {"mlp.down_proj", "ffn_down"},
                      {"post_mlp_layernorm", "layer_output_norm"}});
}

}  // namespace egang
