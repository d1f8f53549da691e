#include "tests/support/tiny_tokenizers.hpp"

#include <fmt/core.h>

#include "engine/formats/gguf.hpp"
#include "tests/support/temp_dir.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

TinyTokenizer load(const GgufWriter& model) {
  const TempDir folder;
  model.write(folder.file("model.gguf"));
  return {Tokenizer(read_vocabulary(GgufFile(folder.file("model.gguf"))))};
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

}  // namespace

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
