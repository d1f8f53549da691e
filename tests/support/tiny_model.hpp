// A small `llama` model with seeded random weights. It talks nonsense, but can be served.
#pragma once

#include <cstdint>
#include <random>
#include <string>
#include <vector>

#include "tests/support/gguf_writer.hpp"

namespace egang::test {

// GGUF's numbers.
constexpr uint32_t kF32 = 0;
constexpr uint32_t kF16 = 1;
constexpr uint32_t kQ4_0 = 2;
constexpr uint32_t kQ4_1 = 3;
constexpr uint32_t kQ8_0 = 8;

struct TinyModelOptions {
  uint32_t seed = 1;
  uint32_t type = kQ4_0;  // of every matrix
  uint32_t layers = 2;
  uint32_t hidden_size = 96;
  uint32_t ffn_size = 160;
  uint32_t heads = 6;
  uint32_t kv_heads = 2;
  uint32_t head_size = 32;
  uint32_t context = 2048;
  bool tied = false;  // whether the head is the embedding
  bool biases = false;
};

// The vocabulary is byte-level BPE with the `smollm` pre-tokenizer and the ChatML template. Tokens
// 0 to 2 are <|endoftext|>, <|im_start|> and <|im_end|> (the EOS), 3 + b is the byte b, and a few
// merges follow.
constexpr uint32_t kTinyVocabularySize = 267;

GgufWriter tiny_model(const TinyModelOptions& options = {});

struct TinyVariant {
  std::string name;
  TinyModelOptions options;
};

// One for each tensor type, and one with awkward sizes and every optional part.
std::vector<TinyVariant> tiny_variants();

// `count` random weights of about this size, as a tensor of this type holds them.
std::string random_weights(uint32_t type, uint64_t count, float size, std::mt19937& random);

}  // namespace egang::test
