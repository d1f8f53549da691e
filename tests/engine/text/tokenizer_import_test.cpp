#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>

#include "engine/formats/gguf.hpp"
#include "engine/model/import/tokenizer.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/tiny_tokenizers.hpp"

namespace egang::test {
namespace {

using Catch::Matchers::ContainsSubstring;
using Ids = std::vector<Token>;

constexpr const char* kWordPieceJson = R"({
  "added_tokens": [{"id": 1, "content": "[CLS]", "special": true}],
  "normalizer": {"type": "BertNormalizer", "clean_text": true, "handle_chinese_chars": true,
                 "strip_accents": null, "lowercase": true},
  "pre_tokenizer": {"type": "BertPreTokenizer"},
  "post_processor": {"type": "BertProcessing", "cls": ["[CLS]", 1], "sep": ["[SEP]", 2]},
  "model": {"unk_token": "[UNK]", "continuing_subword_prefix": "##", "max_input_chars_per_word": 9,
            "vocab": {"[UNK]": 0, "[CLS]": 1, "[SEP]": 2, "a": 3, "##a": 4}}})";

constexpr const char* kUnigramJson = R"({
  "pre_tokenizer": {"type": "Metaspace", "replacement": "▁"},
  "model": {"unk_id": 0, "vocab": [["<unk>", 0], ["▁", -1], ["a", -1], ["aa", -2.0000000001]]}})";

constexpr const char* kEndAppendingJson = R"({
  "added_tokens": [{"id": 1, "content": "<|endoftext|>", "special": true},
                   {"id": 2, "content": "<|im_end|>", "special": true}],
  "pre_tokenizer": {"type": "ByteLevel"},
  "post_processor": {"type": "TemplateProcessing", "special_tokens": {"end": {"ids": [1]}},
                     "single": [{"Sequence": {"id": "A"}}, {"SpecialToken": {"id": "end"}}]},
  "model": {"vocab": {"a": 0}, "merges": []}})";

// The patch is a JSON merge patch.
GgufWriter import_patched(const char* file, const char* patch = "{}", const char* settings = "{}") {
  nlohmann::json patched = nlohmann::json::parse(file);
  patched.merge_patch(nlohmann::json::parse(patch));
  const TempDir folder;
  write_file(folder.file("tokenizer.json"), patched.dump());
  write_file(folder.file("tokenizer_config.json"), settings);
  GgufWriter writer;
  import_tokenizer(folder.path(), nlohmann::json::object(), 8, writer);
  return writer;
}

TEST_CASE("an imported WordPiece vocabulary is spelled as in llama.cpp's files") {
  const GgufWriter model = import_patched(kWordPieceJson);
  const GgufFile file = model.header("model.gguf");
  CHECK(file.get_strings("tokenizer.ggml.tokens")[3] == "▁a");
  CHECK(file.get_strings("tokenizer.ggml.tokens")[4] == "a");
  const Tokenizer tokenizer = tokenizer_of(model);
  CHECK(tokenizer.framing().single(tokenizer.encode("Aá b"), 9).tokens == Ids{1, 3, 4, 0, 2});
}

TEST_CASE("an imported Unigram score keeps the digits that a float would lose") {
  CHECK(tokenizer_of(import_patched(kUnigramJson)).encode("aa") == Ids{1, 2, 2});
}

TEST_CASE("the token that a post-processor appends becomes the file's EOS") {
  const GgufWriter model =
      import_patched(kEndAppendingJson, "{}", R"({"eos_token": "<|im_end|>"})");
  const GgufFile file = model.header("model.gguf");
  CHECK(file.find_bool("tokenizer.ggml.add_eos_token") == true);
  CHECK(file.get_integer("tokenizer.ggml.eos_token_id") == 1);
  const Tokenizer tokenizer = tokenizer_of(model);
  CHECK(tokenizer.framing().single(tokenizer.encode("a"), 9).tokens == Ids{0, 1});
  CHECK_FALSE(tokenizer.framing().takes_pairs());
}

TEST_CASE("a part of tokenizer.json that we would not compute exactly is refused by name") {
  const std::vector<std::array<const char*, 3>> cases = {
      {kWordPieceJson, R"({"normalizer": {"type": "NFKC"}})", "NFKC"},
      {kWordPieceJson, R"({"pre_tokenizer": {"type": "Whitespace"}})", "Whitespace"},
      {kWordPieceJson, R"({"post_processor": {"type": "Other"}})", "Other"},
      {kWordPieceJson, R"({"post_processor": {"sep": ["[SEP]", 8]}})", "the id 8"},
      {kWordPieceJson, R"({"model": {"type": "WordLevel"}})", "WordLevel"},
      {kWordPieceJson, R"({"model": {"continuing_subword_prefix": "@@"}})", "subword_prefix"},
      {kWordPieceJson, R"({"model": {"unk_token": "?"}})", "unk_token"},
      {kWordPieceJson, R"({"model": {"vocab": {"##▁a": 5}}})", "word piece"},
      {kWordPieceJson, R"({"added_tokens": [{"id": 3, "content": "a"}]})", "also a word piece"},
      {kWordPieceJson, R"({"added_tokens": [{"id": 5, "content": "b", "single_word": true}]})",
       "single_word"},
      {kUnigramJson, R"({"model": {"byte_fallback": true}})", "byte_fallback"},
      {kUnigramJson, R"({"model": {"unk_id": null}})", "unk_id"},
      {kUnigramJson, R"({"pre_tokenizer": {"prepend_scheme": "first"}})", "first"},
      {kUnigramJson, R"({"pre_tokenizer": {"split": false}})", "split"},
      {kUnigramJson, R"({"normalizer": {"type": "Replace", "pattern": {"String": "a"}}})",
       "Replace"},
      {kUnigramJson, R"({"normalizer": {"type": "Precompiled", "precompiled_charsmap": "?"}})",
       "Base64"},
      {kUnigramJson,
       R"({"normalizer": {"type": "Precompiled", "precompiled_charsmap": "CAAAAA=="}})",
       "a trie of 8 bytes"},
      {kEndAppendingJson, R"({"model": {"dropout": 0.1}})", "dropout"}};
  for (const auto& [file, patch, name] : cases) {
    CHECK_THROWS_WITH(import_patched(file, patch), ContainsSubstring(name));
  }
}

}  // namespace
}  // namespace egang::test
