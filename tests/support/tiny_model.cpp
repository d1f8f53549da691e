#include "tests/support/tiny_model.hpp"

#include <array>
#include <cmath>
#include <vector>

#include "daemon/bench/random_model.hpp"
#include "engine/kernels/half.hpp"
#include "shared/utilities/error.hpp"

namespace egang::test {
namespace {

constexpr int32_t kNormalToken = 1;
constexpr int32_t kControlToken = 3;

constexpr const char* kChatMl =
    "{% for message in messages %}"
    "{{'<|im_start|>' + message['role'] + '\n' + message['content'] + '<|im_end|>' + '\n'}}"
    "{% endfor %}"
    "{% if add_generation_prompt %}{{ '<|im_start|>assistant\n' }}{% endif %}";

template <typename Number>
void append(std::string& bytes, Number value) {
  bytes.append(reinterpret_cast<const char*>(&value), sizeof(value));
}

// Byte-level BPE spells a printable byte as itself, and the others as U+0100 onwards.
std::vector<std::string> byte_tokens() {
  std::vector<std::string> tokens;
  uint32_t next_stand_in = 0x100;
  for (uint32_t byte = 0; byte < 256; ++byte) {
    const bool printable = (byte > 0x20 && byte < 0x7f) || (byte > 0xa0 && byte != 0xad);
    const uint32_t code = printable ? byte : next_stand_in++;
    if (code < 0x80) {
      tokens.push_back({static_cast<char>(code)});
    } else {
      tokens.push_back(
          {static_cast<char>(0xc0 | code >> 6), static_cast<char>(0x80 | (code & 0x3f))});
    }
  }
  return tokens;
}

void add_vocabulary(GgufWriter& writer) {
  std::vector<std::string> tokens = {"<|endoftext|>", "<|im_start|>", "<|im_end|>"};
  std::vector<int32_t> types(tokens.size(), kControlToken);
  for (const std::string& token : byte_tokens()) {
    tokens.push_back(token);
  }
  const std::vector<std::string> merges = {"Ġ t", "h e", "Ġt he", "i n",
                                           "Ġ a", "e r", "o n",   "i s"};
  for (std::string merge : merges) {
    tokens.push_back(merge.erase(merge.find(' '), 1));
  }
  types.resize(tokens.size(), kNormalToken);
  writer.set_string("tokenizer.ggml.model", "gpt2");
  writer.set_string("tokenizer.ggml.pre", "smollm");
  writer.set_strings("tokenizer.ggml.tokens", tokens);
  writer.set_integers("tokenizer.ggml.token_type", types);
  writer.set_strings("tokenizer.ggml.merges", merges);
  writer.set_integer("tokenizer.ggml.bos_token_id", 1);
  writer.set_integer("tokenizer.ggml.eos_token_id", 2);
  writer.set_bool("tokenizer.ggml.add_bos_token", false);
  writer.set_string("tokenizer.chat_template", kChatMl);
}

class TensorMaker {
 public:
  TensorMaker(GgufWriter& writer, const TinyModelOptions& options)
      : writer_(writer), options_(options), random_(options.seed) {}

  void matrix(const std::string& name, uint64_t columns, uint64_t rows, bool biased = false) {
    constexpr std::array kTypes{kQ6_K, kQ4_K, kQ5_0, kQ8_0, kQ5_K, kBf16,
                                kQ4_1, kQ4_0, kQ5_1, kF16,  kF32};
    const uint32_t type =
        options_.type == kEveryType ? kTypes[matrices_++ % kTypes.size()] : options_.type;
    const float size = 1 / std::sqrt(static_cast<float>(columns));
    const std::string data = random_weights(type, columns * rows, size, random_);
    writer_.set_tensor(name + ".weight", {type, {columns, rows}, data});
    if (biased) {
      bias(name, rows);
    }
  }

  void norm(const std::string& name, uint32_t size) {
    std::string data;
    for (uint32_t index = 0; index < size; ++index) {
      append(data, 1 + uniform(random_) / 2);
    }
    writer_.set_tensor(name + ".weight", {kF32, {size}, data});
    if (options_.architecture == "gpt2") {
      bias(name, size);
    }
  }

  void layer(const std::string& block) {
    const bool gpt2 = options_.architecture == "gpt2";
    const bool biased = options_.biases || gpt2;
    const bool heads_biased = biased || options_.architecture == "qwen2";
    const uint32_t hidden = options_.hidden_size;
    const uint32_t queries = options_.heads * options_.head_size;
    const uint32_t keys = options_.kv_heads * options_.head_size;
    norm(block + "attn_norm", hidden);
    if (gpt2) {
      matrix(block + "attn_qkv", hidden, queries + 2 * keys, heads_biased);
    } else {
      matrix(block + "attn_q", hidden, queries, heads_biased);
      matrix(block + "attn_k", hidden, keys, heads_biased);
      matrix(block + "attn_v", hidden, keys, heads_biased);
    }
    if (options_.architecture == "qwen3") {
      norm(block + "attn_q_norm", options_.head_size);
      norm(block + "attn_k_norm", options_.head_size);
    }
    matrix(block + "attn_output", queries, hidden, biased);
    norm(block + "ffn_norm", hidden);
    if (!gpt2) {
      matrix(block + "ffn_gate", hidden, options_.ffn_size, biased);
    }
    matrix(block + "ffn_up", hidden, options_.ffn_size, biased);
    matrix(block + "ffn_down", options_.ffn_size, hidden, biased);
  }

  void rope_factors() {
    const uint32_t pairs = options_.head_size / 2;
    std::string data;
    for (uint32_t pair = 0; pair < pairs; ++pair) {
      append(data, 1 + static_cast<float>(pair) / 2);
    }
    writer_.set_tensor("rope_freqs.weight", {kF32, {pairs}, data});
  }

 private:
  void bias(const std::string& name, uint64_t size) {
    writer_.set_tensor(name + ".bias", {kF32, {size}, random_weights(kF32, size, 0.25F, random_)});
  }

  GgufWriter& writer_;
  TinyModelOptions options_;
  std::mt19937 random_;
  uint32_t matrices_ = 0;
};

// K-quants come in blocks of 256.
TinyModelOptions wide(uint32_t type) {
  return {.type = type, .hidden_size = 256, .ffn_size = 512, .heads = 4, .head_size = 64};
}

}  // namespace

std::vector<TinyVariant> tiny_variants() {
  std::vector<TinyVariant> variants = {
      {"f32", {.type = kF32}},
      {"f16", {.type = kF16}},
      {"bf16", {.type = kBf16}},
      {"q4_0", {.type = kQ4_0}},
      {"q4_1", {.type = kQ4_1}},
      {"q5_0", {.type = kQ5_0}},
      {"q5_1", {.type = kQ5_1}},
      {"q8_0", {.type = kQ8_0}},
      {"q4_k", wide(kQ4_K)},
      {"q5_k", wide(kQ5_K)},
      {"q6_k", wide(kQ6_K)},
      {"q2_k", wide(kQ2_K)},
      {"q3_k", wide(kQ3_K)},
      {"iq3_xxs", wide(kIq3Xxs)},
      {"iq3_s", wide(kIq3S)},
      {"iq4_xs", wide(kIq4Xs)},
      {"iq4_nl", {.type = kIq4Nl}},
      {"mxfp4", {.type = kMxfp4}},
      {"mixed", wide(kEveryType)},
      {"llama3", {.type = kF32, .tied = true, .rope_factors = true}},
      {"qwen2", {.architecture = "qwen2", .type = kF32, .heads = 6, .head_size = 16}},
      {"qwen3", {.architecture = "qwen3", .type = kF32, .tied = true}},
      {"gpt2",
       {.architecture = "gpt2",
        .type = kF32,
        .heads = 3,
        .kv_heads = 3,
        .context = 2200,
        .tied = true}},
      {"awkward",
       {.type = kQ8_0,
        .hidden_size = 160,
        .ffn_size = 288,
        .heads = 10,
        .head_size = 48,
        .tied = true,
        .biases = true}}};
  for (const Shape& shape : shapes()) {
    if (constexpr std::string_view kPrefix = "tiny-"; shape.name.starts_with(kPrefix)) {
      variants.push_back({std::string(shape.name.substr(kPrefix.size())), {.shape = shape.name}});
    }
  }
  return variants;
}

std::vector<std::string> real_width_names() {
  return {"qwen3.5-4b",  "qwen3.5-35b-a3b", "qwen3-30b-a3b", "gemma-3-1b",
          "gemma-4-e2b", "gemma-4-26b-a4b", "phi-4-mini",    "lfm2-1.2b",
          "gpt-oss-20b", "granite-3.3-2b",  "smollm3-3b",    "ministral-3-3b"};
}

GgufWriter real_width_model(std::string_view name) {
  const Shape& whole = shape_named(name);
  // Each kind of layer is among them.
  const uint32_t layers = whole.gemma.shared_kv_layers > 0 ? 2 * whole.attention.period
                          : whole.attention.period > 0     ? whole.attention.period
                          : whole.architecture == "lfm2" || whole.architecture == "smollm3" ? 4
                                                                                            : 2;
  Shape shape = whole.with_layers(layers);
  shape.vocabulary_size = 500;
  shape.experts.count = std::min(shape.experts.count, 2 * shape.experts.used);
  return random_model(shape, "Q4_K_M");
}

TinyModelOptions tiny_variant(std::string_view name) {
  for (const TinyVariant& variant : tiny_variants()) {
    if (variant.name == name) {
      return variant.options;
    }
  }
  throw Error("there is no variant {}.", name);
}

void describe_tiny_model(GgufWriter& writer, const TinyModelOptions& options) {
  const std::string name(options.architecture);
  writer.set_string("general.architecture", name);
  writer.set_integer(name + ".context_length", options.context);
  writer.set_integer(name + ".block_count", options.layers);
  writer.set_integer(name + ".embedding_length", options.hidden_size);
  writer.set_integer(name + ".feed_forward_length", options.ffn_size);
  writer.set_integer(name + ".attention.head_count", options.heads);
  writer.set_integer(name + ".attention.head_count_kv", options.kv_heads);
  writer.set_integer(name + ".attention.key_length", options.head_size);
  writer.set_integer(name + ".attention.value_length", options.head_size);
  if (name == "gpt2") {
    writer.set_float(name + ".attention.layer_norm_epsilon", 1e-5F);
  } else {
    writer.set_float(name + ".attention.layer_norm_rms_epsilon", 1e-5F);
    writer.set_float(name + ".rope.freq_base", 10000);
  }
}

GgufWriter tiny_model(const TinyModelOptions& options) {
  if (!options.shape.empty()) {
    return random_model(shape_named(options.shape), "Q4_0");
  }
  GgufWriter writer;
  writer.set_string("general.name", "tiny");
  describe_tiny_model(writer, options);
  add_vocabulary(writer);

  TensorMaker make(writer, options);
  make.matrix("token_embd", options.hidden_size, kTinyVocabularySize);
  for (uint32_t layer = 0; layer < options.layers; ++layer) {
    make.layer(fmt::format("blk.{}.", layer));
  }
  make.norm("output_norm", options.hidden_size);
  if (!options.tied) {
    make.matrix("output", options.hidden_size, kTinyVocabularySize);
  }
  if (options.architecture == "gpt2") {
    make.matrix("position_embd", options.hidden_size, options.context);
  }
  if (options.rope_factors) {
    make.rope_factors();
  }
  return writer;
}

}  // namespace egang::test
