#include "tests/support/tiny_tokenizers.hpp"

#include <fmt/core.h>

#include <map>

#include "engine/formats/gguf.hpp"
#include "engine/formats/gguf_token_type.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

TinyTokenizer load(const GgufWriter& model) {
  return {tokenizer_of(model)};
}

GgufWriter sentence_piece() {
  constexpr int32_t kNormal = 1;
  constexpr int32_t kByte = 6;
  std::vector<std::string> spellings = {"▁", "t", "h", "e", "he", "▁t", "▁the", "▁▁", "é"};
  std::vector<int32_t> kinds(spellings.size(), kNormal);
  for (int byte = 0; byte < 256; ++byte) {
    spellings.push_back(fmt::format("<0x{:02X}>", byte));
    kinds.push_back(kByte);
  }
  GgufWriter model;
  model.set_string("tokenizer.ggml.model", "llama");
  model.set_strings("tokenizer.ggml.tokens", spellings);
  model.set_integers("tokenizer.ggml.token_type", kinds);
  model.set_bool("tokenizer.ggml.add_bos_token", false);
  model.set_bool("tokenizer.ggml.add_space_prefix", false);
  return model;
}

// The first five are the special tokens.
void replace_vocabulary(GgufWriter& model, const char* family, std::vector<std::string> spellings) {
  const GgufFile before = model.header("the tiny model");
  for (const auto& [key, value] : before.metadata()) {
    if (key.starts_with("tokenizer.")) {
      model.erase(key);
    }
  }
  std::vector<int32_t> kinds(5, token_type::kControl);
  kinds.resize(spellings.size(), token_type::kNormal);
  while (spellings.size() < kTinyVocabularySize) {
    spellings.push_back(fmt::format("[PAD{}]", spellings.size()));
    kinds.push_back(token_type::kUnused);
  }
  model.set_string("tokenizer.ggml.model", family);
  model.set_strings("tokenizer.ggml.tokens", spellings);
  model.set_integers("tokenizer.ggml.token_type", kinds);
}

}  // namespace

Tokenizer tokenizer_of(const GgufWriter& model) {
  return Tokenizer(read_vocabulary(model.header("model.gguf")));
}

void set_tiny_word_piece(GgufWriter& model) {
  std::vector<std::string> spellings = {"[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]",
                                        "▁the",  "▁un",   "▁una",  "ff",    "able",
                                        "▁cafe", "▁café", "▁世",   "▁界",   "▁Up"};
  for (char letter = '!'; letter <= '~'; ++letter) {
    spellings.push_back(fmt::format("▁{}", letter));
    spellings.emplace_back(1, letter);
  }
  replace_vocabulary(model, "bert", spellings);
  model.set_integer("tokenizer.ggml.unknown_token_id", 1);
  model.set_integer("tokenizer.ggml.bos_token_id", 2);
  model.set_integer("tokenizer.ggml.seperator_token_id", 3);
}

void set_tiny_unigram(GgufWriter& model) {
  std::vector<std::string> spellings = {"<s>", "<pad>", "</s>", "<unk>", "<mask>"};
  std::vector<float> scores(spellings.size());
  for (const auto& [spelling, score] : {std::pair("▁", -2.0F),
                                        {"▁the", -3.0F},
                                        {"▁ab", -4.0F},
                                        {"▁a", -3.0F},
                                        {"bc", -3.0F},
                                        {"fi", -4.0F},
                                        {"é", -5.0F}}) {
    spellings.emplace_back(spelling);
    scores.push_back(score);
  }
  for (char letter = '!'; letter <= '~'; ++letter) {
    spellings.emplace_back(1, letter);
  }
  scores.resize(kTinyVocabularySize, -5);
  replace_vocabulary(model, "t5", spellings);
  model.set_floats("tokenizer.ggml.scores", scores);
  model.set_integer("tokenizer.ggml.bos_token_id", 0);
  model.set_integer("tokenizer.ggml.eos_token_id", 2);
  model.set_integer("tokenizer.ggml.unknown_token_id", 3);
  model.set_bool("tokenizer.ggml.add_bos_token", true);
  model.set_bool("tokenizer.ggml.add_eos_token", true);
  model.set_bool("tokenizer.ggml.remove_extra_whitespaces", true);
  set_charsmap(model, tiny_charsmap());
}

// Each node gets a block of 256 units for its children, which wastes room and needs no search.
std::string tiny_charsmap() {
  const std::map<std::string, std::string> rules = {{"\t", " "}, {"\n", " "},      {"ﬁ", "fi"},
                                                    {"＜", "<"}, {"e\u0301", "é"}, {"\x01", ""}};
  constexpr uint32_t kBlock = 256;
  std::vector<uint32_t> units(size_t{2} * kBlock);
  units[0] = kBlock << 10;
  std::string replacements;
  for (const auto& [key, replacement] : rules) {
    uint32_t node = 0;
    for (const char letter : key) {
      const auto byte = static_cast<uint8_t>(letter);
      node ^= (units[node] >> 10) ^ byte;
      if (units[node] == 0) {
        units[node] = (node ^ units.size()) << 10 | byte;
        units.resize(units.size() + kBlock);
      }
    }
    units[node] |= 1U << 8;
    units[node ^ (units[node] >> 10)] = 1U << 31 | replacements.size();
    replacements += replacement + '\0';
  }
  units.insert(units.begin(), units.size() * sizeof(uint32_t));
  return std::string(reinterpret_cast<const char*>(units.data()), units.size() * sizeof(uint32_t)) +
         replacements;
}

void set_charsmap(GgufWriter& model, std::string_view bytes) {
  model.set_bytes("tokenizer.ggml.precompiled_charsmap", std::string(bytes));
}

std::string TinyTokenizer::round_trip(std::string_view text) const {
  std::string bytes;
  for (const Token token : tokenizer.encode(text)) {
    bytes += tokenizer.bytes_of(token);
  }
  return bytes;
}

std::vector<TinyTokenizer> tiny_tokenizers() {
  std::vector<TinyTokenizer> all;
  all.push_back(load(sentence_piece()));
  GgufWriter model = tiny_model();
  model.set_bool("tokenizer.ggml.normalizer.nfc", false);
  for (const char* name : {"gpt-2", "smollm", "qwen2", "llama-bpe", "tekken"}) {
    model.set_string("tokenizer.ggml.pre", name);
    all.push_back(load(model));
  }
  return all;
}

}  // namespace egang::test
