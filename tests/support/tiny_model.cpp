#include "tests/support/tiny_model.hpp"

#include <cmath>
#include <vector>

#include "engine/kernels/half.hpp"
#include "shared/error.hpp"

namespace egang::test {
namespace {

constexpr int32_t kNormalToken = 1;
constexpr int32_t kControlToken = 3;

constexpr const char* kChatMl =
    "{% for message in messages %}"
    "{{'<|im_start|>' + message['role'] + '\n' + message['content'] + '<|im_end|>' + '\n'}}"
    "{% endfor %}"
    "{% if add_generation_prompt %}{{ '<|im_start|>assistant\n' }}{% endif %}";

// From -1 to 1. The standard's distributions differ between libraries; its generators do not.
float uniform(std::mt19937& random) {
  return static_cast<float>(random() >> 8) * 0x1p-23F - 1;
}

template <typename Number>
void append(std::string& bytes, Number value) {
  bytes.append(reinterpret_cast<const char*>(&value), sizeof(value));
}

void append_random_bytes(std::string& bytes, uint32_t count, std::mt19937& random) {
  for (uint32_t index = 0; index < count; ++index) {
    append(bytes, static_cast<uint8_t>(random()));
  }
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

}  // namespace

std::string random_weights(uint32_t type, uint64_t count, float size, std::mt19937& random) {
  std::string bytes;
  const uint64_t step = type == kF32 || type == kF16 ? 1 : 32;
  for (uint64_t index = 0; index < count; index += step) {
    const float value = 2 * size * uniform(random);
    if (type == kF32) {
      append(bytes, value);
    } else if (type == kF16) {
      append(bytes, float_to_half(value));
    } else if (type == kQ4_0) {
      append(bytes, float_to_half(value / 4));
      append_random_bytes(bytes, 16, random);
    } else if (type == kQ4_1) {
      append(bytes, float_to_half(value / 4));
      append(bytes, float_to_half(value * (uniform(random) / 4 - 1.875F)));
      append_random_bytes(bytes, 16, random);
    } else if (type == kQ8_0) {
      append(bytes, float_to_half(value / 64));
      append_random_bytes(bytes, 32, random);
    } else {
      throw Error("cannot make random weights of type {}.", type);
    }
  }
  return bytes;
}

std::vector<TinyVariant> tiny_variants() {
  return {{"f32", {.type = kF32}},
          {"f16", {.type = kF16}},
          {"q4_0", {.type = kQ4_0}},
          {"q4_1", {.type = kQ4_1}},
          {"q8_0", {.type = kQ8_0}},
          {"awkward",
           {.type = kQ8_0,
            .hidden_size = 160,
            .ffn_size = 288,
            .heads = 10,
            .head_size = 48,
            .tied = true,
            .biases = true}}};
}

GgufWriter tiny_model(const TinyModelOptions& options) {
  GgufWriter writer;
  writer.set_string("general.architecture", "llama");
  writer.set_string("general.name", "tiny");
  writer.set_integer("llama.context_length", options.context);
  writer.set_integer("llama.block_count", options.layers);
  writer.set_integer("llama.embedding_length", options.hidden_size);
  writer.set_integer("llama.feed_forward_length", options.ffn_size);
  writer.set_integer("llama.attention.head_count", options.heads);
  writer.set_integer("llama.attention.head_count_kv", options.kv_heads);
  writer.set_integer("llama.attention.key_length", options.head_size);
  writer.set_integer("llama.attention.value_length", options.head_size);
  writer.set_float("llama.attention.layer_norm_rms_epsilon", 1e-5F);
  writer.set_float("llama.rope.freq_base", 10000);
  add_vocabulary(writer);

  std::mt19937 random(options.seed);
  const auto matrix = [&](const std::string& name, uint64_t columns, uint64_t rows) {
    const float size = 1 / std::sqrt(static_cast<float>(columns));
    const std::string data = random_weights(options.type, columns * rows, size, random);
    writer.set_tensor(name + ".weight", {options.type, {columns, rows}, data});
    if (options.biases && name.starts_with("blk.")) {
      writer.set_tensor(name + ".bias", {kF32, {rows}, random_weights(kF32, rows, 0.25F, random)});
    }
  };
  const auto norm = [&](const std::string& name) {
    std::string data;
    for (uint32_t index = 0; index < options.hidden_size; ++index) {
      append(data, 1 + uniform(random) / 2);
    }
    writer.set_tensor(name + ".weight", {kF32, {options.hidden_size}, data});
  };

  const uint32_t query_size = options.heads * options.head_size;
  const uint32_t kv_size = options.kv_heads * options.head_size;
  matrix("token_embd", options.hidden_size, kTinyVocabularySize);
  for (uint32_t layer = 0; layer < options.layers; ++layer) {
    const std::string block = fmt::format("blk.{}.", layer);
    norm(block + "attn_norm");
    matrix(block + "attn_q", options.hidden_size, query_size);
    matrix(block + "attn_k", options.hidden_size, kv_size);
    matrix(block + "attn_v", options.hidden_size, kv_size);
    matrix(block + "attn_output", query_size, options.hidden_size);
    norm(block + "ffn_norm");
    matrix(block + "ffn_gate", options.hidden_size, options.ffn_size);
    matrix(block + "ffn_up", options.hidden_size, options.ffn_size);
    matrix(block + "ffn_down", options.ffn_size, options.hidden_size);
  }
  norm("output_norm");
  if (!options.tied) {
    matrix("output", options.hidden_size, kTinyVocabularySize);
  }
  return writer;
}

}  // namespace egang::test
