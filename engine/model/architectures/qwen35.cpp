// Three delta nets to each layer of gated attention.
#include <algorithm>

#include "engine/model/architectures/architecture.hpp"
#include "engine/model/blocks/attention.hpp"
#include "engine/model/blocks/delta_net.hpp"
#include "engine/model/blocks/experts.hpp"
#include "engine/model/limits.hpp"
#include "engine/model/loading/rope_scaling.hpp"

namespace egang {
namespace {

// A file with no sections has those of every published model.
RopeOptions qwen35_rope(const Keys& keys) {
  const std::span<const int64_t> sections = keys.integers("rope.dimension_sections");
  const auto pairs = [&](size_t axis, uint32_t usual) -> uint32_t {
    return sections.size() < 3 ? usual : std::clamp<int64_t>(sections[axis], 0, kMaxHeadSize);
  };
  return {.pairs_down = pairs(1, 11), .pairs_across = pairs(2, 10)};
}

std::unique_ptr<Block> qwen35_mixer(const Layer& layer) {
  const std::string key = "attention.recurrent_layers";
  if (layer.builder().keys.has(key) ? layer.size(key, {.least = 0, .most = 1}) == 1
                                    : layer.is_picked_by("full_attention_interval", 4)) {
    return delta_net(layer);
  }
  AttentionOptions options = read_heads(layer);
  options.rope = read_rope(layer.builder(), options.head_size, qwen35_rope(layer.builder().keys));
  options.norms_heads = true;
  options.gated = true;
  return attention(layer, options);
}

void build_like_qwen35(Builder& builder, bool has_experts) {
  // A file may have it beside the list of recurrent layers, which says the same.
  builder.keys.ignore({"full_attention_interval"});
  for (const Layer& layer : builder.layers()) {
    builder.add({.before = layer.norm("attn_norm"), .block = qwen35_mixer(layer)});
    builder.add(
        {.before = layer.norm("post_attention_norm"),
         .block = has_experts ? experts(layer, {.has_shared_expert = true}) : dense_ffn(layer)});
  }
  builder.add_ends();
}

}  // namespace

void build_qwen35(Builder& builder) {
  build_like_qwen35(builder, /*has_experts=*/false);
}

void build_qwen35moe(Builder& builder) {
  build_like_qwen35(builder, /*has_experts=*/true);
}

}  // namespace egang
