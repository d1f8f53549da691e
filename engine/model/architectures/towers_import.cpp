#include <cmath>

#include "engine/model/import/tower_recipe.hpp"
#include "engine/pictures/tower_config.hpp"

namespace egang {
namespace {

// Pillow's numbers for them.
constexpr int kLanczosFilter = 1;
constexpr int kBicubicFilter = 3;

// As Transformers has them where config.json leaves them out.
struct TowerSizes {
  uint32_t hidden;
  uint32_t inner;
  uint32_t layers;
  uint32_t heads;
  uint32_t patch;
  const char* layers_key = "num_hidden_layers";
  const char* heads_key = "num_attention_heads";
};

TowerSizes describe_tower(TowerRecipe& recipe, const char* type, TowerSizes sizes, float epsilon,
                          int filter) {
  SourceConfig& vision = recipe.vision;
  sizes.hidden = vision.size("hidden_size", sizes.hidden);
  sizes.heads = vision.size(sizes.heads_key, sizes.heads);
  recipe.patch = vision.size("patch_size", sizes.patch, 64);
  recipe.metadata.set_string("clip.projector_type", type);
  recipe.set("embedding_length", sizes.hidden);
  recipe.set("feed_forward_length", vision.size("intermediate_size", sizes.inner));
  recipe.set("block_count", vision.size(sizes.layers_key, sizes.layers));
  recipe.set("attention.head_count", sizes.heads);
  recipe.set("patch_size", recipe.patch);
  recipe.set("projection_dim", recipe.text.size("hidden_size"));
  recipe.metadata.set_float("clip.vision.attention.layer_norm_epsilon", epsilon);
  recipe.processor.expect("do_resize", true);
  recipe.processor.expect("do_rescale", true);
  recipe.processor.expect("resample", filter);
  return sizes;
}

void describe_like_siglip(TowerRecipe& recipe, uint32_t image_size) {
  recipe.set("image_size", image_size);
  recipe.vision.expect("hidden_act", "gelu_pytorch_tanh");
  recipe.processor.expect("do_normalize", true);
  for (const std::string key : {"image_mean", "image_std"}) {
    recipe.metadata.set_floats("clip.vision." + key, recipe.processor.numbers(key.c_str(), 3));
  }
}

void expect_rope_base(TowerRecipe& recipe, double base) {
  recipe.vision.child("rope_parameters").expect("rope_theta", base);
}

}  // namespace

void describe_idefics3_tower(TowerRecipe& recipe) {
  describe_tower(recipe, "idefics3", {1152, 3072, 12, 16, 32},
                 recipe.vision.number("layer_norm_eps", 1e-6F), kLanczosFilter);
  const uint32_t tile = recipe.vision.size("image_size", 224);
  describe_like_siglip(recipe, tile);
  SourceConfig& processor = recipe.processor;
  processor.child("max_image_size").expect("longest_edge", tile);
  recipe.set("projector.scale_factor", recipe.whole.size("scale_factor", 2));
  recipe.set("preproc_image_size", processor.flag("do_image_splitting", true)
                                       ? processor.child("size").size("longest_edge", 4 * tile)
                                       : tile);
  recipe.roots = {"vision_model.", "connector."};
  recipe.layers = "encoder.layers.";
  recipe.names = {{"embeddings.patch_embedding", "v.patch_embd"},
                  {"embeddings.position_embedding", "v.position_embd"},
                  {"post_layernorm", "v.post_ln"},
                  {"modality_projection.proj", "mm.model.fc"},
                  {"layer_norm1", "ln1"},
                  {"layer_norm2", "ln2"},
                  {"self_attn.q_proj", "attn_q"},
                  {"self_attn.k_proj", "attn_k"},
                  {"self_attn.v_proj", "attn_v"},
                  {"self_attn.out_proj", "attn_out"},
                  {"mlp.fc1", "ffn_up"},
                  {"mlp.fc2", "ffn_down"}};
}

void describe_qwen35_tower(TowerRecipe& recipe) {
  describe_tower(recipe, "qwen3vl_merger", {1152, 4304, 27, 16, 16, "depth", "num_heads"}, 1e-6F,
                 kBicubicFilter);
  SourceConfig& vision = recipe.vision;
  const double positions = vision.size("num_position_embeddings", 2304);
  describe_like_siglip(recipe, static_cast<uint32_t>(std::sqrt(positions)) * recipe.patch);
  vision.expect("temporal_patch_size", 2);
  expect_rope_base(recipe, 10000);
  recipe.text.child("rope_parameters").expect("mrope_interleaved", true);
  recipe.set("spatial_merge_size", vision.size("spatial_merge_size", 2));
  SourceConfig size = recipe.processor.child("size");
  for (const auto& [old_key, key] :
       {std::pair("min_pixels", "shortest_edge"), {"max_pixels", "longest_edge"}}) {
    recipe.set(std::string("image_") + old_key, recipe.processor.has(old_key)
                                                    ? recipe.processor.size(old_key, 0, INT32_MAX)
                                                    : size.size(key, 0, INT32_MAX));
  }
  recipe.frames = 2;
  recipe.roots = {"visual."};
  recipe.layers = "blocks.";
  recipe.names = {{"patch_embed.proj", "v.patch_embd"},
                  {"pos_embed", "v.position_embd"},
                  {"merger.norm", "v.post_ln"},
                  {"merger.linear_fc1", "mm.0"},
                  {"merger.linear_fc2", "mm.2"},
                  {"norm1", "ln1"},
                  {"norm2", "ln2"},
                  {"attn.qkv", "attn_qkv"},
                  {"attn.proj", "attn_out"},
                  {"mlp.linear_fc1", "ffn_up"},
                  {"mlp.linear_fc2", "ffn_down"}};
}

void describe_gemma4_tower(TowerRecipe& recipe) {
  SourceConfig& vision = recipe.vision;
  const TowerSizes sizes = describe_tower(recipe, "gemma4v", {768, 3072, 16, 12, 16},
                                          vision.number("rms_norm_eps", 1e-6F), kBicubicFilter);
  vision.expect("hidden_activation", "gelu_pytorch_tanh");
  vision.expect("num_key_value_heads", sizes.heads);
  vision.expect("head_dim", sizes.hidden / sizes.heads);
  expect_rope_base(recipe, 100);
  recipe.processor.expect("do_normalize", false);
  recipe.set("projector.scale_factor", vision.size("pooling_kernel_size", 3));
  recipe.set(kTowerTokensKey, recipe.processor.size("max_soft_tokens", 280));
  recipe.metadata.set_bool(std::string("clip.vision.") + kTowerLooksAheadKey,
                           recipe.text.get("use_bidirectional_attention") == "vision");
  // Only llama.cpp needs these.
  recipe.set("image_size", 224);
  recipe.metadata.set_floats("clip.vision.image_mean", {0, 0, 0});
  recipe.metadata.set_floats("clip.vision.image_std", {1, 1, 1});
  recipe.has_channels_last = true;
  recipe.roots = {"vision_tower.", "embed_vision."};
  recipe.layers = "encoder.layers.";
  recipe.names = {{"patch_embedder.input_proj", "v.patch_embd"},
                  {"patch_embedder.position_embedding_table", "v.position_embd.weight"},
                  {"std_bias", "v.std_bias"},
                  {"std_scale", "v.std_scale"},
                  {"embedding_projection", "mm.input_projection"},
                  {"input_layernorm", "ln1"},
                  {"post_attention_layernorm", "attn_post_norm"},
                  {"pre_feedforward_layernorm", "ln2"},
                  {"post_feedforward_layernorm", "ffn_post_norm"},
                  {"self_attn.q_norm", "attn_q_norm"},
                  {"self_attn.k_norm", "attn_k_norm"}};
  // A matrix lies one level below its bounds.
  for (const auto& [from, to] : {std::pair<std::string, const char*>("self_attn.q_proj", "attn_q"),
                                 {"self_attn.k_proj", "attn_k"},
                                 {"self_attn.v_proj", "attn_v"},
                                 {"self_attn.o_proj", "attn_out"},
                                 {"mlp.gate_proj", "ffn_gate"},
                                 {"mlp.up_proj", "ffn_up"},
                                 {"mlp.down_proj", "ffn_down"}}) {
    recipe.names.insert({{from, to}, {from + ".linear", to}});
  }
}

}  // namespace egang
