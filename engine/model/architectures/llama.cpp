// Llama, and the families that differ from it in a few settings.
#include "engine/model/architectures/architecture.hpp"
#include "engine/model/blocks/attention.hpp"
#include "engine/model/blocks/experts.hpp"
#include "engine/model/loading/pooled_head.hpp"
#include "engine/model/loading/rope_scaling.hpp"

namespace egang {
namespace {

struct LlamaVariant {
  Pairing pairing = Pairing::kNeighbours;
  bool has_experts = false;
  float branch_scale = 1;
};

// adjust(layer, options) has the last word on each layer's attention.
template <typename Adjust>
void build_like_llama(Builder& builder, const LlamaVariant& variant, const Adjust& adjust) {
  for (const Layer& layer : builder.layers()) {
    AttentionOptions options = read_heads(layer);
    options.window = builder.optional_window();
    options.rope = read_rope(builder, options.head_size, {.pairing = variant.pairing});
    adjust(layer, options);
    builder.add({.before = layer.norm("attn_norm"),
                 .block = attention(layer, options),
                 .scale = variant.branch_scale});
    builder.add({.before = layer.norm("ffn_norm"),
                 .block = variant.has_experts ? experts(layer) : dense_ffn(layer),
                 .scale = variant.branch_scale});
  }
  if (builder.config.is_encoder()) {
    builder.network.branches.back().stream_norm =
        builder.norm("output_norm", builder.config.hidden_size);
    add_encoder_ends(builder);
  } else {
    builder.add_ends();
  }
}

// Qwen's files do not say which layers slide, and until a window is full it hides nothing.
void build_like_qwen(Builder& builder, bool norms_heads, bool has_experts) {
  build_like_llama(builder, {.pairing = Pairing::kHalves, .has_experts = has_experts},
                   [&](const Layer& /*layer*/, AttentionOptions& options) {
                     options.norms_heads = norms_heads;
                     options.window = 0;
                   });
  if (const uint32_t window = builder.optional_window(); window > 0) {
    builder.limit_positions(window);
  }
}

}  // namespace

// Also Mistral, TinyLlama and SmolLM2.
void build_llama(Builder& builder) {
  build_like_llama(builder, {}, [](const Layer& /*layer*/, AttentionOptions& /*options*/) {});
}

void build_qwen2(Builder& builder) {
  build_like_qwen(builder, /*norms_heads=*/false, /*has_experts=*/false);
}

// Also Qwen3-Embedding and Qwen3-Reranker, which stay causal.
void build_qwen3(Builder& builder) {
  if (is_pooled(builder)) {
    begin_encoder(builder, Pooling::kLast);
  }
  build_like_qwen(builder, /*norms_heads=*/true, /*has_experts=*/false);
}

void build_qwen3moe(Builder& builder) {
  build_like_qwen(builder, /*norms_heads=*/true, /*has_experts=*/true);
}

// Its fused matrices and its LongRoPE follow from its tensors.
void build_phi3(Builder& builder) {
  build_like_llama(builder, {.pairing = Pairing::kHalves},
                   [](const Layer& /*layer*/, AttentionOptions& /*options*/) {});
}

void build_granite(Builder& builder) {
  Keys& keys = builder.keys;
  // A dense Granite 4 is converted as a hybrid that has no experts and no recurrent layers.
  keys.ignore({"expert_shared_feed_forward_length", "ssm.conv_kernel", "ssm.group_count",
               "ssm.inner_size", "ssm.state_size", "ssm.time_step_rank"});
  builder.network.embedding_scale = keys.positive_or("embedding_scale", 1);
  builder.network.logit_scale = 1 / keys.positive_or("logit_scale", 1);
  build_like_llama(builder, {.branch_scale = keys.positive_or("residual_scale", 1)},
                   [&](const Layer& /*layer*/, AttentionOptions& options) {
                     options.scale = keys.positive_or("attention.scale", 0);
                     if (!keys.flag("rope.scaling.finetuned", true)) {
                       options.rope.reset();
                     }
                   });
}

void build_smollm3(Builder& builder) {
  build_like_llama(builder, {}, [](const Layer& layer, AttentionOptions& options) {
    if (!layer.is_picked_by("attention.rope_pattern", 4)) {
      options.rope.reset();
    }
  });
}

void build_mistral3(Builder& builder) {
  build_like_llama(builder, {}, [&](const Layer& /*layer*/, AttentionOptions& options) {
    options.temperature = builder.keys.positive_or("attention.temperature_scale", 0);
    options.temperature_step = original_context(builder);
  });
}

}  // namespace egang
