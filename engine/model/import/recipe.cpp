#include "engine/model/import/recipe.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

#include "engine/formats/json_file.hpp"
#include "engine/model/import/families.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

struct SourceFamily {
  std::string_view model_type;
  std::string_view architecture;
  void (*describe)(Recipe& recipe);
  const char* only_with = nullptr;  // a key that must be true
};

constexpr auto kSourceFamilies = std::to_array<SourceFamily>({
    {"gpt2", "gpt2", describe_gpt2},
    {"llama", "llama", describe_llama},
    {"mistral", "llama", describe_mistral},
    {"qwen2", "qwen2", describe_qwen},
    {"qwen3", "qwen3", describe_qwen},
    {"qwen3_moe", "qwen3moe", describe_qwen3moe},
    {"qwen3_5_text", "qwen35", describe_qwen35},
    {"qwen3_5_moe_text", "qwen35moe", describe_qwen35moe},
    {"gemma3_text", "gemma-embedding", describe_gemma3, "use_bidirectional_attention"},
    {"gemma3_text", "gemma3", describe_gemma3},
    {"gemma4_text", "gemma4", describe_gemma4},
    {"gemma4_unified_text", "gemma4", describe_gemma4_unified},
    {"phi3", "phi3", describe_phi3},
    {"gpt_oss", "gpt-oss", describe_gpt_oss},
    {"lfm2", "lfm2", describe_lfm2},
    {"granite", "granite", describe_granite},
    {"smollm3", "smollm3", describe_smollm3},
    {"ministral3", "mistral3", describe_ministral3},
    {"bert", "bert", describe_bert},
    {"roberta", "bert", describe_roberta},
    {"xlm-roberta", "bert", describe_roberta},
    {"nomic_bert", "nomic-bert", describe_nomic_bert},
});

// Models that see or hear too, and the type of their text model if text_config names none.
constexpr auto kMultimodal = std::to_array<std::pair<std::string_view, std::string_view>>({
    {"qwen3_5", "qwen3_5_text"},
    {"qwen3_5_moe", "qwen3_5_moe_text"},
    {"gemma3", "gemma3_text"},
    {"gemma4", "gemma4_text"},
    {"gemma4_unified", "gemma4_unified_text"},
    {"mistral3", "mistral"},
    {"idefics3", "llama"},
    {"smolvlm", "llama"},
});

constexpr std::array kRoots = {"model.",   "transformer.", "language_model.", "bert.",
                               "roberta.", "encoder.",     "text_model."};
constexpr std::array kNotForText = {
    "visual.",      "vision_tower.",    "multi_modal_projector.", "audio_tower.", "embed_vision.",
    "embed_audio.", "vision_embedder.", "vision_model.",          "connector.",   "mtp."};
constexpr std::array kBuffers = {".attn.bias", ".attn.masked_bias", ".rotary_emb.inv_freq",
                                 ".position_ids", ".token_type_ids"};

bool remove_prefix(std::string_view& text, std::string_view prefix) {
  const bool found = text.starts_with(prefix);
  text.remove_prefix(found ? prefix.size() : 0);
  return found;
}

// Takes "NUMBER." from the start of the text.
std::optional<uint32_t> remove_number(std::string_view& text) {
  uint32_t number = 0;
  const auto [stop, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || stop == text.end() || *stop != '.') {
    return std::nullopt;
  }
  text.remove_prefix(stop + 1 - text.begin());
  return number;
}

// Moves `config` to the text model's.
const SourceFamily& find_family(SourceConfig& config) {
  nlohmann::json type = config.get("model_type");
  for (const auto& [whole, text] : kMultimodal) {
    if (type == whole) {
      config = config.has("text_config") ? config.child("text_config") : config;
      const bool named = config.has("model_type") && config.get("model_type") != whole;
      type = named ? config.get("model_type") : nlohmann::json(text);
      break;
    }
  }
  std::vector<std::string_view> types;
  for (const SourceFamily& family : kSourceFamilies) {
    if (type == family.model_type &&
        (family.only_with == nullptr || config.flag(family.only_with, false))) {
      return family;
    }
    if (family.only_with == nullptr) {
      types.push_back(family.model_type);
    }
  }
  config.refuse("model_type", fmt::format("one of {}", fmt::join(types, ", ")));
}

}  // namespace

Recipe::Recipe(const nlohmann::json& file) : config(file) {
  const SourceConfig whole = config;
  const SourceFamily& family = find_family(config);
  const nlohmann::json& quantization = field_of(file, "quantization_config");
  if (!quantization.is_null() &&
      (family.model_type != "gpt_oss" || field_of(quantization, "quant_method") != "mxfp4")) {
    whole.refuse("quantization_config", "absent. For a quantized model, take a GGUF file");
  }
  name_ = family.architecture;
  metadata.set_string("general.architecture", name_);
  family.describe(*this);
  vocabulary_size_ = config.size("vocab_size", usual_vocabulary_size);
  const std::array ties = {field_of(file, "tie_word_embeddings"), config.get("tie_word_embeddings"),
                           config.get("tie_embedding")};
  says_untied_ = std::ranges::count(ties, nlohmann::json(false)) > 0 &&
                 std::ranges::count(ties, nlohmann::json(true)) == 0;
  refuse_unread();
}

// Keys that change the arithmetic in some family, and the value with which they do not.
void Recipe::refuse_unread() {
  const std::map<std::string, nlohmann::json> neutrals = {
      {"add_cross_attention", false},
      {"alibi", false},
      {"attention_chunk_size", nullptr},
      {"attention_multiplier", nullptr},
      {"attn_logit_softcapping", nullptr},
      {"clip_qkv", nullptr},
      {"dual_chunk_attention_config", nullptr},
      {"embedding_multiplier", 1},
      {"final_logit_softcapping", nullptr},
      {"is_causal", true},
      {"logit_scale", 1},
      {"logits_scaling", 1},
      {"no_rope_layers", nullptr},
      {"num_kv_shared_layers", 0},
      {"partial_rotary_factor", 1},
      {"query_pre_attn_scalar", nullptr},
      {"residual_multiplier", 1},
      {"rope_interleaved", false},
      {"scale_depth", nullptr},
      {"scale_emb", 1},
      {"use_bidirectional_attention", false},
      {"use_parallel_residual", false},
      {"use_sliding_window", false},
  };
  for (const auto& [key, neutral] : neutrals) {
    if (!config.was_read(key.c_str())) {
      config.expect(key.c_str(), neutral);
    }
  }
  if (!config.was_read("per_layer_config") && !config.get("per_layer_config").empty()) {
    config.refuse("per_layer_config", "absent");
  }
  if (!config.was_read("layer_types")) {
    for (const nlohmann::json& type : config.get("layer_types")) {
      if (type != "full_attention") {
        config.refuse("layer_types", "\"full_attention\" for every layer");
      }
    }
  }
}

void Recipe::rename(const std::string& from, const std::string& to, Treatment treatment) {
  split(from, {{to, std::move(treatment)}});
}

void Recipe::rename_each(std::initializer_list<std::pair<const char*, const char*>> names,
                         const Treatment& treatment) {
  for (const auto& [from, to] : names) {
    rename(from, to, treatment);
  }
}

void Recipe::split(const std::string& from, std::vector<TensorPlace> places) {
  places_[from] = std::move(places);
}

std::vector<TensorPlace> Recipe::places_of(const std::string& source_name) const {
  std::string_view rest = source_name;
  while (std::ranges::any_of(kRoots, [&](const char* root) { return remove_prefix(rest, root); })) {
  }
  const auto begins = [&](std::string_view start) { return rest.starts_with(start); };
  if (std::ranges::any_of(kBuffers, [&](const char* end) { return rest.ends_with(end); }) ||
      std::ranges::any_of(kNotForText, begins) || std::ranges::any_of(skipped_, begins)) {
    return {};
  }
  std::string prefix;
  if (remove_prefix(rest, "layers.") || remove_prefix(rest, "layer.") ||
      remove_prefix(rest, "h.")) {
    const std::optional<uint32_t> layer = remove_number(rest);
    prefix = layer ? fmt::format("blk.{}.", *layer) : "";
  }
  std::string key(rest);
  std::optional<uint32_t> expert;
  if (remove_prefix(rest, "mlp.experts.")) {
    expert = remove_number(rest);
    key = expert ? fmt::format("mlp.experts.#.{}", rest) : key;
  }

  // The first BERT files have other names for a norm's tensors.
  if (key.ends_with("LayerNorm.gamma") || key.ends_with("LayerNorm.beta")) {
    key = key.substr(0, key.rfind('.')) + (key.ends_with("gamma") ? ".weight" : ".bias");
  }
  std::string suffix;
  if (!places_.contains(key) && (key.ends_with(".weight") || key.ends_with(".bias"))) {
    suffix = key.substr(key.rfind('.'));
    key.resize(key.size() - suffix.size());
  }
  const auto found = places_.find(key);
  if (found == places_.end()) {
    throw Error("the model cannot be imported: its tensor {} has no place in {}.", source_name,
                name_);
  }
  std::vector<TensorPlace> places = found->second;
  for (TensorPlace& place : places) {
    place.name = fmt::format("{}{}{}", prefix, place.name, suffix);
    place.expert = expert ? expert : place.expert;
  }
  return places;
}

}  // namespace egang
