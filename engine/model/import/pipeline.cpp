#include "engine/model/import/pipeline.hpp"

#include <fnmatch.h>

#include <algorithm>
#include <array>
#include <utility>

#include "engine/formats/encoder_keys.hpp"
#include "engine/formats/json_file.hpp"
#include "engine/model/import/causal_reranker.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

namespace fs = std::filesystem;
using nlohmann::json;

constexpr const char* kTransformerFile = "sentence_bert_config.json";
constexpr const char* kPromptsFile = "config_sentence_transformers.json";

// One of the pipeline's files, whose errors name it.
struct Settings {
  Settings(const fs::path& folder, const fs::path& file, bool is_needed)
      : values(is_needed ? read_json_object(folder / file)
                         : read_optional_json_object(folder / file)),
        config(values, "", file) {}
  Settings(const Settings&) = delete;
  Settings& operator=(const Settings&) = delete;

  json values;
  SourceConfig config;
};

struct Module {
  std::string type;  // without its package
  fs::path path;
};

// Those after the transformer.
std::vector<Module> read_modules(const fs::path& folder) {
  std::vector<Module> modules;
  if (!fs::exists(folder / kModulesFile)) {
    return modules;
  }
  for (const json& entry : read_json_array(folder / kModulesFile)) {
    const json& type = field_of(entry, "type");
    const json& path = field_of(entry, "path");
    if (!type.is_string() || !path.is_string() ||
        (path != "" && !is_pipeline_file(path.get<std::string>() + "/config.json"))) {
      throw Error("the model cannot be imported: {} has an entry that makes no sense: {:.200}",
                  kModulesFile, entry.dump(-1, ' ', true));
    }
    const std::string name = type;
    modules.push_back(
        {name.starts_with("sentence_transformers.") ? name.substr(name.rfind('.') + 1) : name,
         path.get<std::string>()});
  }
  if (modules.empty() || modules.front().type != "Transformer" || !modules.front().path.empty()) {
    throw Error(
        "the model cannot be imported: {} must begin with a Transformer in the model's own folder.",
        kModulesFile);
  }
  std::erase_if(modules, [](const Module& module) { return module.type == "Dropout"; });
  modules.erase(modules.begin());
  return modules;
}

[[noreturn]] void refuse_module(const Module& module) {
  throw Error(
      "the model cannot be imported: {} has {:?} where it cannot be. After the Transformer, an "
      "embedder may have a Pooling, then Dense layers, and then a Normalize.",
      kModulesFile, module.type.substr(0, 80));
}

// Older files have a flag for each mode.
uint32_t read_pooling(Settings& settings) {
  json modes = settings.config.get("pooling_mode");
  if (modes.is_null()) {
    for (const auto& [key, value] : settings.values.items()) {
      if (constexpr std::string_view kStart = "pooling_mode_";
          key.starts_with(kStart) && value == true) {
        modes.push_back(key.substr(kStart.size()));
      }
    }
  }
  const json mode = modes.is_array() && modes.size() == 1 ? modes.front() : modes;
  if (mode.is_null() || mode == "mean" || mode == "mean_tokens") {
    return pooling_type::kMean;
  }
  if (mode == "cls" || mode == "cls_token") {
    return pooling_type::kFirst;
  }
  if (mode != "lasttoken") {
    throw Error(
        "the model cannot be imported: its pooling is {:.100}, and must be one of mean, cls and "
        "lasttoken.",
        mode.dump(-1, ' ', true));
  }
  return pooling_type::kLast;
}

void describe_dense_layer(const fs::path& folder, const Module& module, uint32_t index,
                          Recipe& recipe, SafeTensors& sources) {
  Settings settings(folder, module.path / "config.json", true);
  SourceConfig& config = settings.config;
  config.expect("use_residual", false);
  config.expect("module_input_name", "sentence_embedding");
  config.expect("module_output_name", "sentence_embedding");
  const bool has_tanh = config.get("activation_function") != "torch.nn.modules.linear.Identity";
  if (has_tanh) {
    config.expect("activation_function", "torch.nn.modules.activation.Tanh");
  }
  const std::string name = fmt::format("dense_{}", kFirstDenseLayer + index);
  recipe.set(name + "_feat_in", config.size("in_features"));
  recipe.set(name + "_feat_out", config.size("out_features"));
  recipe.metadata.set_bool(recipe.full(name + "_tanh"), has_tanh);
  recipe.rename(name + ".linear", name, {.as_floats = true});
  const SafeTensors own = read_safetensors(folder / module.path);
  if (!own.contains("linear.weight") || own.contains("linear.bias") != config.flag("bias", true)) {
    throw Error("the model cannot be imported: the tensors in {} do not fit its config.json.",
                module.path.string());
  }
  for (const auto& [key, tensor] : own) {
    sources[fmt::format("{}.{}", name, key)] = tensor;
  }
}

void describe_embedder(const fs::path& folder, std::span<const Module> modules, bool has_prompts,
                       Recipe& recipe, SafeTensors& sources) {
  Settings pooling(folder, modules.front().path / "config.json", true);
  recipe.set("pooling_type", read_pooling(pooling));
  if (has_prompts) {
    pooling.config.expect("include_prompt", true);
  }
  modules = modules.subspan(1);
  for (uint32_t index = 0;
       index < kMaxDenseLayers && !modules.empty() && modules[0].type == "Dense";
       ++index, modules = modules.subspan(1)) {
    describe_dense_layer(folder, modules.front(), index, recipe, sources);
  }
  const bool normalizes = !modules.empty() && modules.front().type == "Normalize";
  if (modules = modules.subspan(normalizes ? 1 : 0); !modules.empty()) {
    refuse_module(modules.front());
  }
  recipe.metadata.set_bool(recipe.full("normalize_embeddings"), normalizes);
  recipe.skip({"pooler.", "classifier.", "score."});
}

struct Prompts {
  bool has_any = false;
  std::string usual;
};

Prompts describe_prompts(Settings& settings, Recipe& recipe) {
  SourceConfig& config = settings.config;
  config.child("prompts");
  std::vector<std::string> names;
  std::vector<std::string> texts;
  Prompts prompts;
  for (const auto& [name, text] : config.get("prompts").items()) {
    if (!text.is_string() && !text.is_null()) {
      config.refuse("prompts", "an object of texts");
    }
    names.push_back(name);
    texts.push_back(text.is_null() ? "" : text.get<std::string>());
    prompts.has_any = prompts.has_any || !texts.back().empty();
    prompts.usual = config.get("default_prompt_name") == name ? texts.back() : prompts.usual;
  }
  recipe.metadata.set_strings(kPromptNamesKey, names);
  recipe.metadata.set_strings(kPromptTextsKey, texts);
  recipe.metadata.set_string(kDefaultPromptKey, prompts.usual);
  return prompts;
}

void describe_text_input(const fs::path& folder, bool uses_template, Recipe& recipe) {
  Settings transformer(folder, kTransformerFile, false);
  Settings tokenizer(folder, "tokenizer_config.json", false);
  SourceConfig& config = transformer.config;
  tokenizer.config.expect("truncation_side", "right");
  for (const char* key : {"query_length", "document_length"}) {
    config.expect(key, nullptr);
  }
  if (!config.get("processing_kwargs").empty()) {
    config.refuse("processing_kwargs", "empty");
  }
  if (SourceConfig modalities = config.child("modality_config");
      fs::exists(folder / kModulesFile) && modalities.has("message") != uses_template) {
    modalities.refuse("message", uses_template ? "given" : "absent");
  }
  if (config.flag("do_lower_case", false) && fs::exists(folder / "tokenizer.json") &&
      field_of(field_of(read_json_object(folder / "tokenizer.json"), "normalizer"), "lowercase") !=
          true) {
    config.refuse("do_lower_case", "false, since the tokenizer keeps the case");
  }
  // A tokenizer with no limit has 1e30.
  const json& own = tokenizer.config.get("model_max_length");
  const bool has_own = own.is_number_unsigned() && own > 0 && own < SourceConfig::kMaxSize;
  recipe.set("max_seq_length",
             config.size("max_seq_length", has_own ? own.get<uint32_t>() : SourceConfig::kMaxSize));
}

bool is_classifier(SourceConfig& config) {
  const json& classes = config.get("architectures");
  return classes.is_array() && !classes.empty() && classes.front().is_string() &&
         classes.front().get<std::string>().ends_with("ForSequenceClassification");
}

}  // namespace

bool is_pipeline_file(const fs::path& path) {
  return std::ranges::any_of(
      std::array{kModulesFile, kTransformerFile, kPromptsFile, "[0-9]_*/config.json",
                 "[0-9]_*/model.safetensors"},
      [&](const char* pattern) { return fnmatch(pattern, path.c_str(), FNM_PATHNAME) == 0; });
}

std::vector<fs::path> pipeline_files(const fs::path& folder) {
  std::vector<fs::path> files;
  if (fs::exists(folder / kModulesFile)) {
    files = {folder / kModulesFile, folder / kTransformerFile, folder / kPromptsFile};
  }
  for (const Module& module : read_modules(folder)) {
    files.push_back(folder / module.path / "config.json");
    files.push_back(folder / module.path / "model.safetensors");
  }
  return files;
}

bool describe_pipeline(const fs::path& folder, std::string_view name, Recipe& recipe,
                       SafeTensors& sources) {
  const std::string& architecture = recipe.architecture();
  const bool is_causal = architecture == "qwen3";
  const bool is_encoder = architecture.ends_with("bert") || architecture == "gemma-embedding";
  const std::vector<Module> modules = read_modules(folder);
  const bool classifies = is_classifier(recipe.config) && (is_causal || architecture == "bert");
  const bool is_reranker =
      modules.empty() ? classifies || (is_causal && is_named_reranker(folder, name))
                      : is_causal && modules.size() == 1 && modules[0].type == "LogitScore";
  if (modules.empty() && !is_reranker) {
    if (is_encoder) {
      throw Error(
          "the model cannot be imported: it has no {} with a Pooling, which says how its tokens "
          "become one vector. Take an embedder as sentence-transformers saves it, with all its "
          "files.",
          kModulesFile);
    }
    return false;
  }
  if (!is_encoder && !is_causal) {
    recipe.config.refuse("model_type",
                         "bert, roberta, xlm-roberta, nomic_bert, qwen3 or a bidirectional "
                         "gemma3_text in an embedder or a reranker");
  }

  Settings general(folder, kPromptsFile, false);
  general.config.expect("model_type", is_reranker ? "CrossEncoder" : "SentenceTransformer");
  general.config.expect("truncate_dim", nullptr);
  const Prompts prompts = describe_prompts(general, recipe);
  describe_text_input(folder, is_causal && is_reranker, recipe);
  recipe.skip({"lm_head."});
  if (!is_reranker) {
    if (modules.front().type != "Pooling") {
      refuse_module(modules.front());
    }
    describe_embedder(folder, modules, prompts.has_any, recipe, sources);
    return true;
  }

  recipe.set("pooling_type", pooling_type::kRank);
  if (classifies && recipe.config.get("id2label").size() != 1) {
    recipe.config.refuse("id2label", "one label, as a reranker has");
  }
  if (is_causal) {
    describe_rerank_template(folder, prompts.usual, recipe);
    recipe.rename("score", "cls.output", {.as_floats = true});
  }
  if (!classifies) {
    add_answer_rows(folder, modules.empty() ? fs::path() : modules.front().path, recipe, sources);
  }
  return true;
}

}  // namespace egang
