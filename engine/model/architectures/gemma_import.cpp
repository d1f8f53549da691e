#include <cmath>

#include "engine/model/import/families.hpp"

namespace egang {
namespace {

constexpr SourceSizes kUsualGemma{.context = 131072, .heads = 8, .kv_heads = 4, .head_size = 256};

// Returns whether each layer slides.
std::vector<bool> describe_like_gemma(Recipe& recipe, uint32_t layers, uint32_t usual_window,
                                      float (*change_norm)(float)) {
  SourceConfig& config = recipe.config;
  config.expect("hidden_activation", "gelu_pytorch_tanh");
  recipe.set("attention.sliding_window", config.size("sliding_window", usual_window));
  if (config.has("final_logit_softcapping")) {
    recipe.set_float("final_logit_softcapping", config.number("final_logit_softcapping"));
  }
  recipe.rename_each({{"norm", "output_norm"},
                      {"input_layernorm", "attn_norm"},
                      {"post_attention_layernorm", "post_attention_norm"},
                      {"pre_feedforward_layernorm", "ffn_norm"},
                      {"post_feedforward_layernorm", "post_ffw_norm"},
                      {"self_attn.q_norm", "attn_q_norm"},
                      {"self_attn.k_norm", "attn_k_norm"}},
                     {.change = change_norm});
  return config.picks("layer_types", layers, "sliding_attention", "full_attention")
      .value_or(all_but_every(config.size("sliding_window_pattern", 6), layers));
}

// Transformers 5 has an object for each kind of layer. In 4, the scaling is the full layers'.
void describe_gemma_ropes(Recipe& recipe, uint32_t full_size, uint32_t sliding_size) {
  SourceConfig& config = recipe.config;
  SourceConfig all = rope_object(config);
  SourceConfig sliding = all.child("sliding_attention");
  sliding.expect("rope_type", "default");
  sliding.expect("partial_rotary_factor", 1);
  recipe.set_float("rope.freq_base_swa",
                   sliding.number("rope_theta", config.number("rope_local_base_freq", 10000)));
  recipe.set("rope.dimension_count_swa", sliding_size);
  describe_rope(recipe, all.has("full_attention") ? all.child("full_attention") : all,
                {.head_size = full_size, .base = 1e6F, .share = 1});
}

struct FullHeads {
  uint32_t size;
  uint32_t kv_heads;
};

// Published files have two keys for them, and Transformers saves an entry for each layer.
FullHeads read_full_heads(SourceConfig& config, const SourceSizes& sizes,
                          const std::vector<bool>& slides) {
  constexpr uint32_t kMost = 4096;
  if (!config.has("per_layer_config")) {
    const uint32_t own = config.size("num_global_key_value_heads", sizes.kv_heads);
    return {config.size("global_head_dim", 512, kMost),
            config.flag("attention_k_eq_v", false) ? own : sizes.kv_heads};
  }
  const SourceConfig entries = config.child("per_layer_config");
  std::vector<FullHeads> heads(sizes.layers, {sizes.head_size, sizes.kv_heads});
  for (const auto& item : config.get("per_layer_config").items()) {
    const uint64_t layer = std::strtoull(item.key().c_str(), nullptr, 10);
    SourceConfig entry = SourceConfig(entries).child(item.key().c_str());
    const FullHeads own{entry.size("head_dim", sizes.head_size, kMost),
                        entry.size("num_key_value_heads", sizes.kv_heads)};
    if (layer >= sizes.layers || slides[layer] || entry.first_unread()) {
      entries.refuse(item.key().c_str(), "the heads of a full layer, and nothing else");
    }
    heads[layer] = own;
  }
  for (uint32_t layer = 0; layer < sizes.layers; ++layer) {
    if (!slides[layer] && (heads[layer].size != heads.back().size ||
                           heads[layer].kv_heads != heads.back().kv_heads)) {
      config.refuse("per_layer_config", "the same for all full layers");
    }
  }
  return heads.back();
}

void describe_gemma4_extras(Recipe& recipe) {
  SourceConfig& config = recipe.config;
  recipe.set("embedding_length_per_layer_input", config.count("hidden_size_per_layer_input", 256));
  recipe.rename_each({{"embed_tokens_per_layer", "per_layer_token_embd"},
                      {"per_layer_model_projection", "per_layer_model_proj"},
                      {"per_layer_projection_norm", "per_layer_proj_norm"},
                      {"per_layer_input_gate", "inp_gate"},
                      {"per_layer_projection", "proj"},
                      {"post_per_layer_input_norm", "post_norm"}});
  if (!config.flag("enable_moe_block", false)) {
    return;
  }
  recipe.set("expert_count", config.size("num_experts"));
  recipe.set("expert_used_count", config.size("top_k_experts"));
  recipe.set("expert_feed_forward_length",
             config.size("moe_intermediate_size", config.count("expert_intermediate_size")));
  recipe.rename("router.proj", "ffn_gate_inp", {.as_floats = true});
  recipe.rename_each({{"router.scale", "ffn_gate_inp.scale"},
                      {"router.per_expert_scale", "ffn_down_exps.scale"},
                      {"experts.gate_up_proj", "ffn_gate_up_exps.weight"},
                      {"experts.down_proj", "ffn_down_exps.weight"},
                      {"pre_feedforward_layernorm_2", "pre_ffw_norm_2"},
                      {"post_feedforward_layernorm_1", "post_ffw_norm_1"},
                      {"post_feedforward_layernorm_2", "post_ffw_norm_2"}});
}

void describe_like_gemma4(Recipe& recipe, const SourceSizes& usual, uint32_t usual_window) {
  SourceConfig& config = recipe.config;
  // Only an image's tokens look ahead then.
  if (config.get("use_bidirectional_attention") != "vision") {
    config.expect("use_bidirectional_attention", nullptr);
  }
  if (!config.has("rope_parameters")) {
    config.refuse("rope_parameters", "given");
  }
  const SourceSizes sizes = describe_decoder(recipe, usual);
  std::vector<bool> slides = describe_like_gemma(recipe, sizes.layers, usual_window, nullptr);
  slides.back() = false;
  recipe.metadata.set_flags(recipe.full("attention.sliding_window_pattern"), slides);

  const FullHeads full = read_full_heads(config, sizes, slides);
  describe_gemma_ropes(recipe, full.size, sizes.head_size);
  for (const std::string key : {"attention.key_length", "attention.value_length"}) {
    recipe.set(key, full.size);
    recipe.set(key + "_swa", sizes.head_size);
  }
  const uint32_t shared = config.count("num_kv_shared_layers");
  const uint32_t inner = config.size("intermediate_size");
  const bool widens = config.flag("use_double_wide_mlp", false);
  std::vector<int32_t> kv_heads;
  std::vector<int32_t> inner_sizes;
  for (uint32_t layer = 0; layer < sizes.layers; ++layer) {
    const bool wide = widens && layer + shared >= sizes.layers;
    kv_heads.push_back(static_cast<int32_t>(slides[layer] ? sizes.kv_heads : full.kv_heads));
    inner_sizes.push_back(static_cast<int32_t>(wide ? 2 * inner : inner));
  }
  recipe.set("attention.shared_kv_layers", shared);
  recipe.metadata.set_integers(recipe.full("attention.head_count_kv"), kv_heads);
  recipe.metadata.set_integers(recipe.full("feed_forward_length"), inner_sizes);
  recipe.rename("layer_scalar", "layer_output_scale.weight");
}

}  // namespace

void describe_gemma3(Recipe& recipe) {
  SourceConfig& config = recipe.config;
  recipe.usual_vocabulary_size = 262208;
  const SourceSizes sizes = describe_decoder(recipe, kUsualGemma);
  recipe.metadata.set_flags(recipe.full("attention.sliding_window_pattern"),
                            describe_like_gemma(recipe, sizes.layers, 4096, plus_one));
  describe_gemma_ropes(recipe, sizes.head_size, sizes.head_size);
  recipe.set("feed_forward_length", config.size("intermediate_size"));
  recipe.set_float("attention.scale", 1 / std::sqrt(config.number("query_pre_attn_scalar", 256)));
}

void describe_gemma4(Recipe& recipe) {
  describe_like_gemma4(recipe, kUsualGemma, 512);
  describe_gemma4_extras(recipe);
}

// The 12B has neither per-layer embeddings nor experts.
void describe_gemma4_unified(Recipe& recipe) {
  SourceSizes usual = kUsualGemma;
  usual.context = 262144;
  describe_like_gemma4(recipe, usual, 1024);
}

}  // namespace egang
