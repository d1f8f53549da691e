#include <cmath>

#include "engine/model/import/families.hpp"
#include "engine/model/limits.hpp"

namespace egang {
namespace {

// The value heads of one key head are neighbours in the source. GGUF has one of each in turn.
struct HeadTurns {
  uint64_t key_heads;
  uint64_t value_heads;

  // For heads of this size that begin at `first`.
  IndexMap map(uint64_t size, uint64_t first = 0) const {
    return [=, *this](uint64_t index, uint64_t count) {
      if (count != first + value_heads * size) {
        return count;
      }
      if (index < first) {
        return index;
      }
      const uint64_t head = (index - first) / size;
      const uint64_t source = head % key_heads * (value_heads / key_heads) + head / key_heads;
      return first + source * size + (index - first) % size;
    };
  }
};

float negated_exponential(float value) {
  return static_cast<float>(-std::exp(double{value}));
}

void describe_delta_nets(Recipe& recipe) {
  constexpr uint32_t kMost = 4096;
  SourceConfig& config = recipe.config;
  const HeadTurns turns{.key_heads = config.size("linear_num_key_heads", 16, kMost),
                        .value_heads = config.size("linear_num_value_heads", 32, kMost)};
  if (turns.value_heads % turns.key_heads != 0) {
    config.refuse("linear_num_value_heads", "a multiple of linear_num_key_heads");
  }
  const uint32_t key_size = config.size("linear_key_head_dim", 128, kMost);
  const uint32_t value_size = config.size("linear_value_head_dim", 128, kMost);
  recipe.set("ssm.conv_kernel", config.size("linear_conv_kernel_dim", 4));
  recipe.set("ssm.state_size", key_size);
  recipe.set("ssm.group_count", turns.key_heads);
  recipe.set("ssm.time_step_rank", turns.value_heads);
  recipe.set("ssm.inner_size", turns.value_heads * value_size);

  const IndexMap channels = turns.map(value_size, 2 * turns.key_heads * key_size);
  recipe.rename("linear_attn.in_proj_qkv", "attn_qkv", {.rows = channels});
  recipe.rename("linear_attn.conv1d", "ssm_conv1d", {.rows = channels, .as_floats = true});
  recipe.rename("linear_attn.in_proj_z", "attn_gate", {.rows = turns.map(value_size)});
  recipe.rename("linear_attn.out_proj", "ssm_out", {.columns = turns.map(value_size)});
  recipe.rename_each({{"linear_attn.in_proj_a", "ssm_alpha"},
                      {"linear_attn.in_proj_b", "ssm_beta"},
                      {"linear_attn.dt_bias", "ssm_dt.bias"}},
                     {.rows = turns.map(1)});
  recipe.rename("linear_attn.A_log", "ssm_a",
                {.rows = turns.map(1), .change = negated_exponential});
  recipe.rename("linear_attn.norm", "ssm_norm");
}

void describe_like_qwen35(Recipe& recipe) {
  SourceConfig& config = recipe.config;
  config.expect("hidden_act", "silu");
  config.expect("attn_output_gate", true);
  if (config.get("output_gate_type") != "swish") {
    config.expect("output_gate_type", "silu");
  }
  const SourceSizes sizes = describe_decoder(recipe, {.head_size = 256});
  recipe.metadata.set_flags(
      recipe.full("attention.recurrent_layers"),
      config.picks("layer_types", sizes.layers, "linear_attention", "full_attention")
          .value_or(all_but_every(config.size("full_attention_interval", 4), sizes.layers)));

  SourceConfig rope = rope_object(config);
  if (const nlohmann::json& given = rope.get("mrope_section");
      given.size() == 3 && given.is_array()) {
    std::vector<int32_t> sections;
    for (const nlohmann::json& pairs : given) {
      sections.push_back(pairs.is_number_unsigned() && pairs <= kMaxHeadSize ? pairs.get<int32_t>()
                                                                             : 0);
    }
    sections.push_back(0);
    recipe.metadata.set_integers(recipe.full("rope.dimension_sections"), sections);
  }
  rope.get("mrope_interleaved");
  describe_rope(recipe, rope, {.head_size = sizes.head_size, .share = 0.25F});
  recipe.rename_each({{"norm", "output_norm"},
                      {"input_layernorm", "attn_norm"},
                      {"post_attention_layernorm", "post_attention_norm"},
                      {"self_attn.q_norm", "attn_q_norm"},
                      {"self_attn.k_norm", "attn_k_norm"}},
                     {.change = plus_one});
  describe_delta_nets(recipe);
}

}  // namespace

void describe_qwen35(Recipe& recipe) {
  describe_like_qwen35(recipe);
  recipe.set("feed_forward_length", recipe.config.size("intermediate_size"));
}

void describe_qwen35moe(Recipe& recipe) {
  describe_like_qwen35(recipe);
  describe_qwen_experts(recipe);
  recipe.config.expect("norm_topk_prob", true);
  recipe.set("expert_shared_feed_forward_length",
             recipe.config.size("shared_expert_intermediate_size"));
  recipe.rename("mlp.shared_expert_gate", "ffn_gate_inp_shexp", {.as_floats = true});
  recipe.rename_each({{"mlp.shared_expert.gate_proj", "ffn_gate_shexp"},
                      {"mlp.shared_expert.up_proj", "ffn_up_shexp"},
                      {"mlp.shared_expert.down_proj", "ffn_down_shexp"}});
}

}  // namespace egang
