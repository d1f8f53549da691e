#include "tests/support/tiny_encoder.hpp"

#include <fmt/core.h>

#include <array>
#include <utility>

#include "engine/formats/encoder_keys.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/temp_dir.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

constexpr uint32_t kEncoderContext = 1200;

class EncoderWriter {
 public:
  explicit EncoderWriter(const TinyEncoder& encoder)
      : name_(encoder.architecture),
        is_bert_(name_.ends_with("bert")),
        options_{.architecture = name_,
                 .type = encoder.type,
                 .layers = 3,
                 .hidden_size = 64,
                 .ffn_size = 96,
                 .heads = 2,
                 .kv_heads = is_bert_ ? 2U : 1U,
                 .context = kEncoderContext} {
    describe_tiny_model(file, options_);
    file.set_integer(name_ + ".pooling_type", encoder.pooling);
    linear("token_embd", 64, kTinyVocabularySize, false);
    for (uint32_t layer = 0; layer < options_.layers; ++layer) {
      add_layer(fmt::format("blk.{}.", layer));
    }
    norm(is_bert_ ? "token_embd_norm" : "output_norm", 64);
    if (is_bert_) {
      file.set_float(name_ + ".attention.layer_norm_epsilon", 1e-12F);
      tensor("token_types.weight", {64, 2}, kF32, 0.1F);
    }
    if (name_ == "bert") {
      file.erase("bert.rope.freq_base");
      linear("position_embd", 64, kEncoderContext, false);
    }
    if (name_ == "gemma-embedding") {
      file.set_integer(name_ + ".attention.sliding_window", 100);
      file.set_integer(name_ + ".attention.sliding_window_pattern", 3);
      linear("dense_2", 64, 96, false);
      linear("dense_3", 96, 64, false);
    }
    if (encoder.pooling == pooling_type::kRank) {
      linear("cls", 64, 64, true);
      linear("cls.output", 64, 1, true);
    }
  }

  GgufWriter file;

 private:
  void tensor(const std::string& name, std::vector<uint64_t> shape, uint32_t type, float size) {
    std::string data = random_weights(type, shape[0] * shape[1], size, random_);
    file.set_tensor(name, {.type = type, .shape = std::move(shape), .data = std::move(data)});
  }

  void linear(const std::string& name, uint32_t columns, uint32_t rows, bool has_bias) {
    tensor(name + ".weight", {columns, rows}, options_.type, 0.2F);
    if (has_bias) {
      tensor(name + ".bias", {rows, 1}, kF32, 0.1F);
    }
  }

  void norm(const std::string& name, uint32_t size) {
    tensor(name + ".weight", {size, 1}, kF32, 1.5F);
    if (is_bert_) {
      tensor(name + ".bias", {size, 1}, kF32, 0.1F);
    }
  }

  void add_layer(const std::string& prefix) {
    const bool has_biases = name_ == "bert";
    linear(prefix + "attn_q", 64, 64, has_biases);
    linear(prefix + "attn_k", 64, 32 * options_.kv_heads, has_biases);
    linear(prefix + "attn_v", 64, 32 * options_.kv_heads, has_biases);
    linear(prefix + "attn_output", 64, 64, has_biases);
    linear(prefix + "ffn_up", 64, 96, has_biases);
    linear(prefix + "ffn_down", 96, 64, has_biases);
    norm(prefix + (is_bert_ ? "attn_output_norm" : "attn_norm"), 64);
    norm(prefix + (is_bert_ ? "layer_output_norm" : "ffn_norm"), 64);
    if (name_ != "bert") {
      linear(prefix + "ffn_gate", 64, 96, false);
    }
    if (!is_bert_) {
      norm(prefix + "attn_q_norm", 32);
      norm(prefix + "attn_k_norm", 32);
    }
    if (name_ == "gemma-embedding") {
      norm(prefix + "post_attention_norm", 64);
      norm(prefix + "post_ffw_norm", 64);
    }
  }

  std::string name_;
  bool is_bert_;
  TinyModelOptions options_;
  std::mt19937 random_{1};
};

}  // namespace

GgufWriter TinyEncoder::file() const {
  return EncoderWriter(*this).file;
}

std::unique_ptr<Model> TinyEncoder::load(const CodePath* path) const {
  const TempDir folder;
  file().write(folder.file("encoder.gguf"));
  return std::make_unique<Model>(GgufFile(folder.file("encoder.gguf")), ModelOptions{.path = path});
}

std::span<const TinyEncoder> tiny_encoders() {
  static constexpr auto kAll = std::to_array<TinyEncoder>({
      {"bert", pooling_type::kMean, kF16, "6c821ca09233fe52"},
      {"bert", pooling_type::kRank, kQ8_0, "09208dc1b0212f65"},
      {"nomic-bert", pooling_type::kFirst, kQ4_0, "c0a10c5011fb7fa7"},
      {"gemma-embedding", pooling_type::kMean, kQ8_0, "e65a83675e8a34e7"},
      {"qwen3", pooling_type::kLast, kBf16, "4ec8b403e5505f3f"},
  });
  return kAll;
}

std::vector<std::vector<uint32_t>> encoder_inputs() {
  std::vector<std::vector<uint32_t>> inputs;
  for (const uint32_t length : {1, 2, 3, 16, 17, 131}) {
    inputs.push_back(random_tokens(length, kTinyVocabularySize));
  }
  return inputs;
}

EncoderReplay::EncoderReplay(const Model& model, std::vector<std::vector<uint32_t>> inputs,
                             uint32_t slots)
    : inputs_(std::move(inputs)), pack_(model, slots, kEncoderContext) {
  digests_.reserve(inputs_.size());
}

std::span<const Wave> EncoderReplay::next_step() noexcept {
  if (const std::span<const Wave> waves = pack_.next_step(); !waves.empty()) {
    return waves;
  }
  for (uint32_t input = 0; digests_.size() < added_; ++input) {
    digests_.push_back(slice_digest(pack_.output(input)));
  }
  pack_.clear();
  while (added_ < inputs_.size() &&
         pack_.add({inputs_[added_], static_cast<uint32_t>(inputs_[added_].size() / 2)})) {
    ++added_;
  }
  return pack_.next_step();
}

std::string EncoderReplay::hash() const {
  return fmt::format("{:016x}", merge_digests(digests_));
}

std::string hash_of_encoder(const TinyEncoder& encoder, const CodePath* path) {
  const std::unique_ptr<Model> model = encoder.load(path);
  EncoderReplay replay(*model, encoder_inputs());
  run_alone(replay);
  return replay.hash();
}

}  // namespace egang::test
