#include "engine/formats/ollama_dialect.hpp"

#include <fmt/core.h>
#include <fnmatch.h>

#include <algorithm>
#include <utility>

#include "engine/formats/gguf_token_type.hpp"

namespace egang {
namespace {

constexpr const char* kArchitectureKey = "general.architecture";
constexpr const char* kPreTokenizerKey = "tokenizer.ggml.pre";
constexpr const char* kTokensKey = "tokenizer.ggml.tokens";
constexpr const char* kTokenTypesKey = "tokenizer.ggml.token_type";

// A header under translation. A key that starts with a dot follows the architecture's name.
struct Header {
  GgufFile::Metadata& metadata;
  std::vector<TensorInfo>& tensors;
  std::string architecture;

  std::string full(const std::string& key) const {
    return key.starts_with('.') ? architecture + key : key;
  }
  bool has(const std::string& key) const { return metadata.contains(full(key)); }
  void set(const std::string& key, GgufFile::Value value) {
    metadata[full(key)] = std::move(value);
  }
  void erase(const std::string& key) { metadata.erase(full(key)); }

  // Null for a key that is absent or has another type.
  template <typename Stored>
  Stored* find(const std::string& key) const {
    const auto entry = metadata.find(full(key));
    return entry != metadata.end() ? std::get_if<Stored>(&entry->second) : nullptr;
  }

  template <typename Stored>
  Stored get(const std::string& key) const {
    const Stored* value = find<Stored>(key);
    return value != nullptr ? *value : Stored();
  }

  // 0 if there is no such matrix.
  int64_t rows_of(const std::string& name) const {
    const auto tensor = std::ranges::find(tensors, name, &TensorInfo::name);
    return tensor != tensors.end() && tensor->shape.size() > 1
               ? static_cast<int64_t>(tensor->shape[1])
               : 0;
  }

  bool has_tensor(const char* pattern) const {
    return std::ranges::any_of(tensors, [&](const TensorInfo& tensor) {
      return fnmatch(pattern, tensor.name.c_str(), 0) == 0;
    });
  }

  bool lacks_pre_tokenizer() const {
    const auto name = get<std::string>(kPreTokenizerKey);
    return has(kTokensKey) && (name.empty() || name == "default");
  }
};

template <typename Element>
void shorten(Header& header, const char* key, size_t size) {
  if (auto* values = header.find<std::vector<Element>>(key); values && values->size() > size) {
    values->resize(size);
  }
}

void mend_gemma3(Header& header) {
  // The 4B, 12B and 27B have linear scaling, which the converter never writes. Their first files
  // do not have the long context either.
  const auto layers = header.get<int64_t>(".block_count");
  const bool is_large = layers == 34 || layers == 48 || layers == 62 ||
                        header.get<int64_t>(".context_length") >= 131072;
  if (is_large && !header.has(".rope.scaling.type") && !header.has(".rope.scaling.factor")) {
    header.set(".rope.scaling.factor", 8.0);
  }
  // The 1B's file has Gemma 2's cap, which Ollama's engine ignores.
  if (header.has(".rope.global.freq_base") &&
      header.get<double>(".final_logit_softcapping") == 30) {
    header.erase(".final_logit_softcapping");
  }
  // The token for pictures comes last, and has no row.
  if (const int64_t rows = header.rows_of("token_embd.weight"); rows > 0) {
    shorten<std::string>(header, kTokensKey, rows);
    shorten<double>(header, "tokenizer.ggml.scores", rows);
    shorten<int64_t>(header, kTokenTypesKey, rows);
  }
}

void mend_gemma4(Header& header) {
  header.set("tokenizer.ggml.model", "gemma4");
  // The converter types the tokens of single bytes as text.
  const auto* tokens = header.find<std::vector<std::string>>(kTokensKey);
  auto* types = header.find<std::vector<int64_t>>(kTokenTypesKey);
  if (tokens == nullptr || types == nullptr || tokens->size() != types->size()) {
    return;
  }
  for (size_t token = 0; token < tokens->size(); ++token) {
    if (fnmatch("<0x[[:xdigit:]][[:xdigit:]]>", (*tokens)[token].c_str(), 0) == 0) {
      (*types)[token] = token_type::kByte;
    }
  }
}

bool is_ollamas_qwen35(const Header& header) {
  return header.has_tensor("blk.*.ssm_dt") || header.has_tensor("mtp.*") ||
         header.has(".ssm.v_head_reordered");
}

void mend_qwen35(Header& header) {
  // A recurrent layer has no KV heads.
  if (const auto* heads = header.find<std::vector<int64_t>>(".attention.head_count_kv");
      heads != nullptr && std::ranges::count(*heads, 0) > 0) {
    std::vector<int64_t> recurrent(heads->size());
    std::ranges::transform(*heads, recurrent.begin(), [](int64_t count) { return count == 0; });
    header.set(".attention.recurrent_layers", recurrent);
  }
}

void mend_gpt_oss(Header& header) {
  if (const int64_t size = header.rows_of("blk.0.ffn_gate_exps.weight"); size > 0) {
    header.set(".expert_feed_forward_length", size);
  }
  // The loader would take these as two halves, and their gate and up rows alternate.
  for (TensorInfo& tensor : header.tensors) {
    if (tensor.name.find(".ffn_gate_up_exps.") != std::string::npos) {
      tensor.name += ".interleaved";
    }
  }
}

void mend_mistral3(Header& header) {
  if (const auto type = header.get<std::string>(".rope.scaling.type");
      type.empty() || type == "default") {
    header.erase(".rope.scaling.type");
  }
}

// The key has the size from before the publisher's rounding.
void mend_lfm2(Header& header) {
  if (const int64_t size = header.rows_of("blk.0.ffn_gate.weight"); size > 0) {
    header.set(".feed_forward_length", size);
  }
}

bool is_llama3(const Header& header) {
  constexpr size_t kEndOfTurn = 128009;
  const auto* tokens = header.find<std::vector<std::string>>(kTokensKey);
  return tokens != nullptr && tokens->size() > kEndOfTurn && (*tokens)[kEndOfTurn] == "<|eot_id|>";
}

// The converter divides the hidden size by the heads, also where a head has another size.
void mend_llama(Header& header) {
  if (const auto size = header.get<int64_t>(".attention.head_dim"); size > 0) {
    header.set(".rope.dimension_count", size);
    header.erase(".attention.head_dim");
  }
  if (header.lacks_pre_tokenizer() && is_llama3(header)) {
    header.set(kPreTokenizerKey, "llama-bpe");
  }
}

using Renames = std::vector<std::pair<std::string, std::string>>;

struct Dialect {
  std::string architecture;
  // Whether the header has something that llama.cpp's converter never writes.
  bool (*is_ollamas)(const Header& header);
  const char* plain_architecture = nullptr;
  void (*mend)(Header& header);  // It sees the keys and the tensors under Ollama's names.
  Renames keys{};
  Renames tensor_endings{};
  std::vector<std::pair<std::string, GgufFile::Value>> missing_keys{};
  const char* pre_tokenizer = nullptr;  // where the file has none, or "default"
  std::vector<std::string> unused_tensors{};
  // Repositories with plain files, by the hidden size. The first stands for any other size.
  std::vector<std::pair<int64_t, const char*>> plain_files;
};

std::vector<Dialect> dialects() {
  return {
      {.architecture = "gemma3",
       .is_ollamas = [](const Header& header) { return header.has_tensor("dense.0.weight"); },
       .plain_architecture = "gemma-embedding",
       .mend = mend_gemma3,
       .keys = {{".rope.global.freq_base", ".rope.freq_base"},
                {".rope.local.freq_base", ".rope.freq_base_swa"}},
       .tensor_endings = {{"dense.0.weight", "dense_2.weight"},
                          {"dense.1.weight", "dense_3.weight"}},
       .missing_keys = {{".attention.layer_norm_rms_epsilon", 1e-6}, {".rope.freq_base", 1e6}},
       .plain_files = {{768, "google/embeddinggemma-300m"}}},
      {.architecture = "gemma3",
       .is_ollamas =
           [](const Header& header) {
             return header.has(".rope.local.freq_base") || header.has(".rope.global.freq_base") ||
                    header.has(".vision.block_count") || header.has(".mm.tokens_per_image") ||
                    !header.has(".attention.layer_norm_rms_epsilon");
           },
       .mend = mend_gemma3,
       .keys = {{".rope.global.freq_base", ".rope.freq_base"},
                {".rope.local.freq_base", ".rope.freq_base_swa"},
                {".rope.scaling.beta_fast", ".rope.scaling.yarn_beta_fast"},
                {".rope.scaling.beta_slow", ".rope.scaling.yarn_beta_slow"},
                {".rope.scaling.extrapolation_factor", ".rope.scaling.yarn_ext_factor"}},
       .missing_keys = {{".attention.layer_norm_rms_epsilon", 1e-6},
                        {".rope.freq_base", 1e6},
                        {"tokenizer.ggml.add_space_prefix", false}},
       .plain_files = {{2560, "ggml-org/gemma-3-4b-it-GGUF"},
                       {640, "ggml-org/gemma-3-270m-it-GGUF"},
                       {1152, "ggml-org/gemma-3-1b-it-GGUF"},
                       {3840, "ggml-org/gemma-3-12b-it-GGUF"},
                       {5376, "ggml-org/gemma-3-27b-it-GGUF"}}},
      {.architecture = "gemma4",
       .is_ollamas =
           [](const Header& header) {
             return header.get<std::string>("tokenizer.ggml.model") == "llama" &&
                    header.get<std::string>(kPreTokenizerKey) == "gemma4";
           },
       .mend = mend_gemma4,
       .tensor_endings = {{".ffn_gate_inp.per_expert_scale", ".ffn_down_exps.scale"}},
       .unused_tensors = {"model.vision_tower."},
       .plain_files = {{2560, "unsloth/gemma-4-E4B-it-GGUF"},
                       {1536, "unsloth/gemma-4-E2B-it-GGUF"},
                       {3840, "unsloth/gemma-4-12b-it-GGUF"},
                       {2816, "unsloth/gemma-4-26B-A4B-it-GGUF"},
                       {5376, "unsloth/gemma-4-31B-it-GGUF"}}},
      {.architecture = "qwen35",
       .is_ollamas = is_ollamas_qwen35,
       .mend = mend_qwen35,
       .tensor_endings = {{".ssm_dt", ".ssm_dt.bias"}},
       .unused_tensors = {"mtp."},
       .plain_files = {{4096, "unsloth/Qwen3.5-9B-GGUF"},
                       {1024, "unsloth/Qwen3.5-0.8B-GGUF"},
                       {2048, "unsloth/Qwen3.5-2B-GGUF"},
                       {2560, "unsloth/Qwen3.5-4B-GGUF"},
                       {5120, "unsloth/Qwen3.5-27B-GGUF"}}},
      {.architecture = "qwen35moe",
       .is_ollamas = is_ollamas_qwen35,
       .mend = mend_qwen35,
       .tensor_endings = {{".ssm_dt", ".ssm_dt.bias"}},
       .unused_tensors = {"mtp."},
       .plain_files = {{2048, "unsloth/Qwen3.5-35B-A3B-GGUF"}}},
      {.architecture = "gptoss",
       .is_ollamas = [](const Header& /*header*/) { return true; },
       .plain_architecture = "gpt-oss",
       .mend = mend_gpt_oss,
       .tensor_endings = {{".attn_out.weight", ".attn_output.weight"},
                          {".attn_out.bias", ".attn_output.bias"},
                          {".attn_sinks", ".attn_sinks.weight"},
                          {".ffn_norm.weight", ".post_attention_norm.weight"}},
       .missing_keys = {{".rope.scaling.type", "yarn"}},
       .pre_tokenizer = "gpt-4o",
       .plain_files = {{2880, "ggml-org/gpt-oss-20b-GGUF"}}},
      {.architecture = "mistral3",
       .is_ollamas =
           [](const Header& header) {
             return header.lacks_pre_tokenizer() || header.has(".vision.block_count") ||
                    header.has(".rope.scaling_beta") || header.has(".rope.scaling.beta_fast") ||
                    header.has(".rope.scaling.mscale_all_dim");
           },
       .mend = mend_mistral3,
       .keys = {{".rope.scaling.beta_fast", ".rope.scaling.yarn_beta_fast"},
                {".rope.scaling.beta_slow", ".rope.scaling.yarn_beta_slow"},
                {".rope.scaling.mscale_all_dim", ".rope.scaling.yarn_log_multiplier"},
                {".rope.scaling_beta", ".attention.temperature_scale"}},
       .pre_tokenizer = "tekken",
       .plain_files = {{4096, "mistralai/Ministral-3-8B-Instruct-2512-GGUF"},
                       {3072, "mistralai/Ministral-3-3B-Instruct-2512-GGUF"},
                       {5120, "mistralai/Ministral-3-14B-Instruct-2512-GGUF"}}},
      {.architecture = "lfm2",
       .is_ollamas =
           [](const Header& header) {
             return header.has_tensor("output_norm.weight") &&
                    !header.has_tensor("token_embd_norm.weight");
           },
       .mend = mend_lfm2,
       .tensor_endings = {{"output_norm.weight", "token_embd_norm.weight"}},
       .pre_tokenizer = "lfm2",
       .plain_files = {{2048, "LiquidAI/LFM2-1.2B-GGUF"}}},
      {.architecture = "llama",
       .is_ollamas =
           [](const Header& header) {
             return header.has(".attention.head_dim") ||
                    (header.lacks_pre_tokenizer() && is_llama3(header));
           },
       .mend = mend_llama,
       .plain_files = {}},
  };
}

void rename_architecture(Header& header, const std::string& name) {
  GgufFile::Metadata renamed;
  for (auto& [key, value] : header.metadata) {
    const bool is_own = key.starts_with(header.architecture + ".");
    renamed[is_own ? name + key.substr(header.architecture.size()) : key] = std::move(value);
  }
  header.metadata = std::move(renamed);
  header.architecture = name;
  header.set(kArchitectureKey, name);
}

void translate_keys(const Dialect& dialect, Header& header) {
  for (const auto& [theirs, plain] : dialect.keys) {
    if (auto entry = header.metadata.extract(header.full(theirs))) {
      header.set(plain, std::move(entry.mapped()));
    }
  }
  for (const auto& [key, value] : dialect.missing_keys) {
    header.metadata.emplace(header.full(key), value);
  }
  if (dialect.pre_tokenizer != nullptr && header.lacks_pre_tokenizer()) {
    header.set(kPreTokenizerKey, dialect.pre_tokenizer);
  }
}

void translate_tensors(const Dialect& dialect, std::vector<TensorInfo>& tensors) {
  for (const std::string& prefix : dialect.unused_tensors) {
    std::erase_if(tensors, [&](const TensorInfo& info) { return info.name.starts_with(prefix); });
  }
  for (TensorInfo& tensor : tensors) {
    for (const auto& [theirs, plain] : dialect.tensor_endings) {
      if (tensor.name.ends_with(theirs)) {
        tensor.name.replace(tensor.name.size() - theirs.size(), theirs.size(), plain);
      }
    }
  }
}

std::string advice_for(const Dialect& dialect, const Header& header) {
  if (dialect.plain_files.empty()) {
    return "";
  }
  const auto hidden_size = header.get<int64_t>(".embedding_length");
  const char* repository = dialect.plain_files.front().second;
  for (const auto& [size, own] : dialect.plain_files) {
    repository = size == hidden_size ? own : repository;
  }
  return fmt::format(" This file is in Ollama's dialect. Take the model from the hub, as in hf:{}",
                     repository);
}

}  // namespace

std::string translate_ollama_dialect(GgufFile::Metadata& metadata,
                                     std::vector<TensorInfo>& tensors) {
  Header header{metadata, tensors, ""};
  header.architecture = header.get<std::string>(kArchitectureKey);
  for (const Dialect& dialect : dialects()) {
    if (dialect.architecture != header.architecture || !dialect.is_ollamas(header)) {
      continue;
    }
    dialect.mend(header);
    if (dialect.plain_architecture != nullptr) {
      rename_architecture(header, dialect.plain_architecture);
    }
    translate_keys(dialect, header);
    translate_tensors(dialect, tensors);
    return advice_for(dialect, header);
  }
  return "";
}

}  // namespace egang
