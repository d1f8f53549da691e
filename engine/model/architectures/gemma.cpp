// Most layers slide, with a rope of their own, and each branch is normed on its way out too.
#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "engine/model/architectures/architecture.hpp"
#include "engine/model/blocks/attention.hpp"
#include "engine/model/blocks/experts.hpp"
#include "engine/model/blocks/layer_input.hpp"
#include "engine/model/loading/pooled_head.hpp"
#include "engine/model/loading/rope_scaling.hpp"

namespace egang {
namespace {

bool slides_in(const Layer& layer, uint32_t window) {
  return layer.is_picked_by("attention.sliding_window_pattern", 6) && window > 0;
}

void read_gemma_ends(Builder& builder) {
  builder.network.embedding_scale = std::sqrt(static_cast<float>(builder.config.hidden_size));
  builder.network.logit_cap = builder.keys.positive_or("final_logit_softcapping", 0);
}

// A model that is cut to its first layers may have only one of the two kinds.
void ignore_keys_of_absent_layers(Builder& builder, uint32_t window) {
  const std::vector<Layer> layers = builder.layers();
  const auto slides = [&](const Layer& layer) { return slides_in(layer, window); };
  if (std::ranges::none_of(layers, slides)) {
    builder.keys.ignore({"attention.key_length_swa", "attention.value_length_swa",
                         "rope.dimension_count_swa", "rope.freq_base_swa"});
  } else if (std::ranges::all_of(layers, slides)) {
    builder.keys.ignore({"attention.key_length", "attention.value_length", "rope.dimension_count",
                         "rope.freq_base", "rope.scaling.factor", "rope.scaling.type"});
  }
}

AttentionOptions gemma_attention(const Layer& layer, uint32_t window) {
  const bool slides = slides_in(layer, window);
  const bool has_own_heads = slides && layer.builder().keys.has("attention.key_length_swa");
  AttentionOptions options = read_heads(layer, has_own_heads ? "_swa" : "");
  options.window = slides ? window : 0;
  options.rope = read_rope(layer.builder(), options.head_size,
                           {.suffix = slides ? "_swa" : "", .scaled = !slides});
  options.norms_heads = true;
  return options;
}

Branch gemma_mixer(const Layer& layer, const AttentionOptions& options) {
  return {.before = layer.norm("attn_norm"),
          .block = attention(layer, options),
          .after = layer.norm("post_attention_norm")};
}

Branch gemma_ffn(const Layer& layer, const std::string& after = "post_ffw_norm") {
  return {.before = layer.norm("ffn_norm"),
          .block = dense_ffn(layer, Activation::kGatedGelu),
          .after = layer.norm(after)};
}

Branch gemma_mixture(const Layer& layer) {
  Branch dense = gemma_ffn(layer, "post_ffw_norm_1");
  Branch routed{.before = layer.norm("pre_ffw_norm_2"),
                .block = experts(layer, {.activation = Activation::kGatedGelu, .has_scales = true}),
                .after = layer.norm("post_ffw_norm_2")};
  return {.block = side_by_side(std::move(dense), std::move(routed)),
          .after = layer.norm("post_ffw_norm")};
}

// The last layers read the keys and values of the last layer of their kind that has any.
class KvSharing {
 public:
  explicit KvSharing(Builder& builder)
      : shared_(builder.keys.size(kKey, {.least = 0, .most = builder.config.layers - 1}, 0)) {}

  void apply(const Layer& layer, AttentionOptions& options) {
    Builder& builder = layer.builder();
    std::optional<Owner>& owner = owners_[options.window > 0 ? 1 : 0];
    if (layer.index() + shared_ < builder.config.layers) {
      owner = Owner{layer.index(), options.kv_heads};
    } else if (!owner || owner->kv_heads != options.kv_heads) {
      builder.keys.refuse(kKey, shared_,
                          fmt::format("small enough that layer {} has an earlier one of its kind, "
                                      "with as many KV heads, to share with",
                                      layer.index()));
    } else {
      options.shares_with = owner->layer;
    }
  }

 private:
  static constexpr const char* kKey = "attention.shared_kv_layers";

  struct Owner {
    uint32_t layer;
    uint32_t kv_heads;
  };

  uint32_t shared_;
  std::array<std::optional<Owner>, 2> owners_;  // of the full layers, and of those that slide
};

}  // namespace

void build_gemma3(Builder& builder) {
  // No key says that the 27B scales its scores by another size than its heads'.
  constexpr uint32_t kLayersOf27b = 62;
  read_gemma_ends(builder);
  const uint32_t window = builder.keys.has("attention.sliding_window") ? builder.window() : 0;
  ignore_keys_of_absent_layers(builder, window);
  for (const Layer& layer : builder.layers()) {
    AttentionOptions options = gemma_attention(layer, window);
    const uint32_t size = builder.config.layers == kLayersOf27b
                              ? std::max(layer.hidden_size() / options.heads, 1U)
                              : options.head_size;
    options.scale =
        builder.keys.positive_or("attention.scale", 1 / std::sqrt(static_cast<float>(size)));
    builder.add(gemma_mixer(layer, options));
    builder.add(gemma_ffn(layer));
  }
  builder.add_ends();
}

// Gemma 3 as an encoder. The file's window is that of both sides together.
void build_gemma_embedding(Builder& builder) {
  begin_encoder(builder, Pooling::kFirst);
  // Only an import of ours says that it has all of modules.json, by this key.
  if (!builder.loader.has("dense_3.weight") && !builder.keys.has("max_seq_length")) {
    throw Error(
        "{} is incomplete: it lacks the dense layers that EmbeddingGemma applies to each vector. "
        "Take the model's safetensors, or a file that was converted with "
        "--sentence-transformers-dense-modules.",
        builder.loader.path());
  }
  builder.keys.ignore({"attention.causal"});
  read_gemma_ends(builder);
  const uint32_t window = builder.window() / 2 + 1;
  ignore_keys_of_absent_layers(builder, window);
  for (const Layer& layer : builder.layers()) {
    AttentionOptions options = gemma_attention(layer, window);
    options.is_bidirectional = true;
    options.scale = builder.keys.positive_or("attention.scale", 0);
    builder.add(gemma_mixer(layer, options));
    builder.add(gemma_ffn(layer));
  }
  builder.network.branches.back().stream_norm =
      builder.norm("output_norm", builder.config.hidden_size);
  add_encoder_ends(builder);
}

void build_gemma4(Builder& builder) {
  read_gemma_ends(builder);
  const uint32_t window = builder.window();
  ignore_keys_of_absent_layers(builder, window);
  const uint32_t input_size = builder.keys.size(
      "embedding_length_per_layer_input",
      {.least = 0, .most = kMaxWidth / builder.config.layers, .multiple = kBlockColumns}, 0);
  const auto table =
      input_size > 0 ? std::make_shared<LayerInputTable>(builder, input_size) : nullptr;
  builder.config.has_layer_inputs = table != nullptr;
  KvSharing sharing(builder);
  for (const Layer& layer : builder.layers()) {
    AttentionOptions options = gemma_attention(layer, window);
    options.scale = 1;
    options.norms_values = true;
    sharing.apply(layer, options);
    builder.add(gemma_mixer(layer, options));
    builder.add(layer.has("ffn_gate_inp.weight") ? gemma_mixture(layer) : gemma_ffn(layer));
    if (table) {
      builder.add({.block = layer_input(layer, table), .after = layer.norm("post_norm")});
    }
    if (const std::string name = "layer_output_scale.weight"; layer.has(name)) {
      builder.network.branches.back().stream_scale = layer.vector(name, {1}).front();
    }
  }
  builder.add_ends();
}

}  // namespace egang
