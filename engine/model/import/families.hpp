// Each family's import rules, which lie beside it in architectures/, and what they share.
#pragma once

#include <cstdint>
#include <string>

#include "engine/model/import/recipe.hpp"

namespace egang {

void describe_bert(Recipe& recipe);
void describe_gemma3(Recipe& recipe);
void describe_gemma4(Recipe& recipe);
void describe_gemma4_unified(Recipe& recipe);
void describe_gpt2(Recipe& recipe);
void describe_gpt_oss(Recipe& recipe);
void describe_granite(Recipe& recipe);
void describe_lfm2(Recipe& recipe);
void describe_llama(Recipe& recipe);
void describe_ministral3(Recipe& recipe);
void describe_mistral(Recipe& recipe);
void describe_nomic_bert(Recipe& recipe);
void describe_phi3(Recipe& recipe);
void describe_qwen(Recipe& recipe);
void describe_qwen3moe(Recipe& recipe);
void describe_qwen35(Recipe& recipe);
void describe_qwen35moe(Recipe& recipe);
void describe_roberta(Recipe& recipe);
void describe_smollm3(Recipe& recipe);

// As Transformers has them for a family whose config.json leaves them out. 0 where it has to have
// them, or where they follow from the others.
struct SourceSizes {
  uint32_t layers = 0;
  uint32_t context = 0;
  uint32_t heads = 0;
  uint32_t kv_heads = 0;
  uint32_t head_size = 0;
  float epsilon = 1e-6F;
};

// Sets the sizes and the names that Llama's descendants share, but for the feed-forward size.
// Returns the sizes that the file has.
SourceSizes describe_decoder(Recipe& recipe, const SourceSizes& usual = {});
// With softmax scores, of which the highest are scaled to a sum of 1.
void describe_qwen_experts(Recipe& recipe);
// For norms that Transformers adds 1 to.
float plus_one(float weight);
// Whether each layer is not the last of its period.
std::vector<bool> all_but_every(uint32_t period, uint32_t layers);

struct SourceRope {
  uint32_t head_size;
  float base = 10000;  // if the file has none
  float share = 0;     // of a head that turns, if the file has none; 0 if it may not have one
  bool rounds_yarn_ramp = true;
};

// Transformers 5 has the base and the scaling in one object, and 4 the scaling alone.
SourceConfig rope_object(SourceConfig& config);
// Refuses any key of `rope` that has not been read by the end.
void describe_rope(Recipe& recipe, SourceConfig rope, const SourceRope& usual);

}  // namespace egang
