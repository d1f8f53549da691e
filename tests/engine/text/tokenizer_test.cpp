#include "engine/text/tokenizer.hpp"

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <fstream>
#include <iterator>
#include <map>
#include <numeric>
#include <sstream>

#include "engine/formats/gguf.hpp"
#include "engine/formats/gguf_token_type.hpp"
#include "engine/text/pre_tokenizer.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

using Catch::Matchers::ContainsSubstring;
using Ids = std::vector<Token>;

constexpr Token kImStart = 1;
constexpr Token kImEnd = 2;
constexpr Token kSpaceThe = 261;

constexpr Token byte_token(char byte) {
  return 3 + static_cast<uint8_t>(byte);
}

Tokenizer load(const std::string& path) {
  const GgufFile file(path);
  return Tokenizer(read_vocabulary(file));
}

// As llama.cpp reads the file.
Tokenizer load_without_nfc(const std::string& path) {
  const GgufFile file(path);
  Vocabulary vocabulary = read_vocabulary(file);
  vocabulary.normalizes_to_nfc = false;
  return Tokenizer(vocabulary);
}

Tokenizer load(const GgufWriter& writer) {
  const TempDir folder;
  writer.write(folder.file("model.gguf"));
  return load(folder.file("model.gguf"));
}

std::string decode(const Tokenizer& tokenizer, const Ids& ids) {
  std::string text;
  for (const Token id : ids) {
    text += tokenizer.bytes_of(id);
  }
  return text;
}

std::vector<std::string> read_records(const std::string& path, std::string_view terminator) {
  std::ostringstream content;
  content << std::ifstream(path).rdbuf();
  const std::string text = content.str();
  std::vector<std::string> records;
  size_t start = 0;
  for (size_t end = text.find(terminator); end != std::string::npos;
       end = text.find(terminator, start)) {
    records.push_back(text.substr(start, end - start));
    start = end + terminator.size();
  }
  if (start < text.size()) {
    records.push_back(text.substr(start));
  }
  return records;
}

// SentencePiece starts a text with a space.
void check_vectors(const std::string& name, const std::string& prefix = "") {
  const std::string path = test_data_path("tokenizers/ggml-vocab-" + name + ".gguf");
  const Tokenizer tokenizer = load_without_nfc(path);
  const auto texts = read_records(path + ".inp", "\n__ggml_vocab_test__\n");
  const auto lines = read_records(path + ".out", "\n");
  REQUIRE(texts.size() > 40);
  REQUIRE(texts.size() == lines.size());
  for (size_t index = 0; index < texts.size(); ++index) {
    Ids expected;
    std::istringstream line(lines[index]);
    for (Token id = 0; line >> id;) {
      expected.push_back(id);
    }
    CAPTURE(texts[index]);
    CHECK(tokenizer.encode(texts[index]) == expected);
    CHECK(decode(tokenizer, expected) == (texts[index].empty() ? "" : prefix + texts[index]));
  }
}

TEST_CASE("byte-level BPE gives llama.cpp's ids for its GPT-2 vectors") {
  check_vectors("gpt-2");
}

TEST_CASE("SentencePiece gives llama.cpp's ids for its vectors") {
  check_vectors("llama-spm", " ");
}

TEST_CASE("qwen2 and llama-bpe give llama.cpp's ids for its vectors") {
  check_vectors("qwen2");
  check_vectors("llama-bpe");
}

TEST_CASE("qwen35 and Gemma 4 give llama.cpp's ids for its vectors") {
  check_vectors("qwen35");
  check_vectors("gemma-4");
}

TEST_CASE("Hindi, Thai, Arabic and decomposed Latin get llama-tokenize's ids") {
  const std::string text = read_records(source_path("tests/oracle/marks.txt"), "\f").at(0);
  const auto lines = read_records(source_path("tests/oracle/golden/marks.txt"), "\n");
  REQUIRE(lines.size() == 4);
  for (const std::string& words : lines) {
    std::istringstream line(words);
    std::string name;
    line >> name;
    const Tokenizer tokenizer =
        load_without_nfc(test_data_path("tokenizers/ggml-vocab-" + name + ".gguf"));
    CAPTURE(name);
    CHECK(tokenizer.encode(text) == Ids(std::istream_iterator<Token>(line), {}));
  }
}

TEST_CASE("qwen35 and gpt-4o keep combining marks in their words, and qwen2 does not") {
  using Words = std::vector<std::string_view>;
  const std::string_view text = "हिन्दी ที่นี่ مَرْحَبًا cafe\u0301s";
  const Words whole = {"हिन्दी", " ที่นี่", " مَرْحَبًا", " cafe\u0301s"};
  CHECK(PreTokenizer("qwen35").split(text) == whole);
  CHECK(PreTokenizer("gpt-4o").split(text) == whole);
  CHECK(PreTokenizer("qwen2").split("cafe\u0301s") == Words{"cafe", "\u0301s"});
  CHECK(PreTokenizer("qwen35").split("12!\u0301") == Words{"1", "2", "!\u0301"});
  CHECK(PreTokenizer("gpt-4o").split("I'LL don't camelCase жЖ 12345;\n/") ==
        Words{"I'LL", " don't", " camel", "Case", " ж", "Ж", " ", "123", "45", ";\n/"});
}

TEST_CASE("Qwen's tokenizers compose text to NFC, and others keep its bytes") {
  // A base and its mark, marks in the wrong order, Hangul's letters, and the Angstrom sign.
  const std::string typed = "cafe\u0301 q\u0307\u0323 \u1112\u1161\u11ab \u212b \ufb01";
  const std::string composed = "caf\u00e9 q\u0323\u0307 \ud55c \u00c5 \ufb01";
  GgufWriter writer = tiny_model();
  const auto printed = [&](const std::string& text) {
    const Tokenizer tokenizer = load(writer);
    return decode(tokenizer, tokenizer.encode_with_controls(text));
  };
  CHECK(printed(typed) == typed);
  for (const char* name : {"qwen2", "qwen35"}) {
    writer.set_string("tokenizer.ggml.pre", name);
    CHECK(printed(typed) == composed);
  }
  std::string marks;
  for (int count = 0; count < 200'000; ++count) {
    marks += "\u0307\u0323";
  }
  CHECK(printed("q" + marks).size() == 1 + marks.size());
  writer.set_bool("tokenizer.ggml.normalizer.nfc", false);
  CHECK(printed(typed) == typed);
}

TEST_CASE("suppressed tokens are sorted, and may not be all there are") {
  GgufWriter writer = tiny_model();
  CHECK(load(writer).suppressed().empty());
  writer.set_integers("tokenizer.ggml.suppress_tokens", {9, 4, 9, -1, kTinyVocabularySize});
  CHECK(std::ranges::equal(load(writer).suppressed(), Ids{4, 9}));
  std::vector<int32_t> all(kTinyVocabularySize);
  std::iota(all.begin(), all.end(), 0);
  writer.set_integers("tokenizer.ggml.suppress_tokens", all);
  CHECK_THROWS_WITH(load(writer), ContainsSubstring("lists every token"));
}

TEST_CASE("an alias has its pattern's words, and its own shortcut") {
  const std::string_view text = "It's  12345 camelCase e\u0301!\n\n x";
  for (const auto& [alias, pattern] :
       std::map<std::string, std::string>{{"llama3", "llama-bpe"},
                                          {"llama-v3", "llama-bpe"},
                                          {"lfm2", "llama-bpe"},
                                          {"falcon3", "llama-bpe"},
                                          {"pixtral", "llama-bpe"},
                                          {"smaug-bpe", "llama-bpe"},
                                          {"dbrx", "llama-bpe"},
                                          {"deepseek-r1-qwen", "qwen2"},
                                          {"megrez", "qwen2"},
                                          {"refact", "smollm"},
                                          {"starcoder", "smollm"},
                                          {"command-r", "smollm"},
                                          {"phi-2", "gpt-2"}}) {
    CAPTURE(alias);
    CHECK(PreTokenizer(alias).split(text) == PreTokenizer(pattern).split(text));
    CHECK(PreTokenizer(alias).keeps_whole_words() ==
          (pattern == "llama-bpe" && alias != "smaug-bpe" && alias != "dbrx"));
  }
  CHECK_THROWS(PreTokenizer("llama3 llama-v3"));
  CHECK_THROWS(PreTokenizer(""));
}

// Each token is ordinary, or a control if it begins with <.
GgufWriter vocabulary_of(const std::string& family, const std::vector<std::string>& tokens) {
  std::vector<int32_t> types;
  types.reserve(tokens.size());
  for (const std::string& token : tokens) {
    types.push_back(token.starts_with("<0x") ? token_type::kByte
                    : token.starts_with('<') ? token_type::kControl
                                             : token_type::kNormal);
  }
  GgufWriter writer;
  writer.set_string("tokenizer.ggml.model", family);
  writer.set_strings("tokenizer.ggml.tokens", tokens);
  writer.set_integers("tokenizer.ggml.token_type", types);
  writer.set_integer("tokenizer.ggml.bos_token_id", 0);
  return writer;
}

TEST_CASE("Gemma 4 merges by rank, adds no space, takes newlines whole and always has BOS") {
  GgufWriter model = vocabulary_of("gemma4", {"<bos>", "a", "b", "▁", "ab", "ba", "▁a", "\n",
                                              "\n\n\n", "a\n", "<0xC3>", "<0xA9>", "aa"});
  model.set_strings("tokenizer.ggml.merges", {"b a", "a b", "▁ a", "a \n"});
  model.set_bool("tokenizer.ggml.add_bos_token", false);
  const Tokenizer tokenizer = load(model);
  CHECK(tokenizer.encode("aba a") == Ids{1, 5, 6});
  CHECK(tokenizer.encode("aa\n\n\né\n\n") == Ids{1, 1, 8, 10, 11, 7, 7});
  Ids prompt;
  tokenizer.add_bos(prompt);
  CHECK(prompt == Ids{0});
}

TEST_CASE("Phi-3's markers swallow the white space after them") {
  std::vector<std::string> tokens = {"<s>", "<|user|>", "▁", "a", "\n"};
  CHECK(load(vocabulary_of("llama", tokens)).encode_with_controls("<|user|>\n a") ==
        Ids{1, 2, 4, 2, 3});
  tokens.emplace_back("<|placeholder1|>");
  CHECK(load(vocabulary_of("llama", tokens)).encode_with_controls("<|user|>\n a") == Ids{1, 2, 3});
}

std::vector<std::string> ends_among(const GgufWriter& model,
                                    const std::vector<std::string>& tokens) {
  const Tokenizer tokenizer = load(model);
  std::vector<std::string> ends;
  for (Token token = 0; token < tokens.size(); ++token) {
    if (tokenizer.ends_generation(token)) {
      ends.push_back(tokens[token]);
    }
  }
  return ends;
}

TEST_CASE("an end token is known by its spelling, in the families where it is one") {
  const auto check = [](const char* family, std::vector<std::string> ends,
                        const std::string& other) {
    std::vector<std::string> tokens = ends;
    tokens.push_back(other);
    CHECK(ends_among(vocabulary_of(family, tokens), tokens) == ends);
  };
  check("llama", {"<|end|>", "<|endoftext|>", "</s>"}, "<|user|>");
  check("llama", {"<eos>", "<end_of_turn>"}, "</s>");
  check("gemma4", {"<eos>", "<turn|>", "<|tool_response>"}, "</s>");
  check("llama", {"<|return|>", "<|call|>", "<|endoftext|>"}, "<|end|>");
}

TEST_CASE("an end token is known by its spelling in files that type it as ordinary") {
  const auto ends = [](const char* family, const std::string& spelling) {
    const std::vector<std::string> tokens = {"<bos>", spelling};
    GgufWriter model = vocabulary_of(family, tokens);
    model.set_integers("tokenizer.ggml.token_type", {token_type::kControl, token_type::kNormal});
    return ends_among(model, tokens) == std::vector{spelling};
  };
  CHECK(ends("gemma4", "<eos>"));
  CHECK(ends("llama", "<end_of_turn>"));
  CHECK(ends("llama", "<|end|>"));
  CHECK(ends("llama", "<|im_end|>"));
  CHECK_FALSE(ends("llama", "<eos>"));
}

TEST_CASE("no text spells an end token, though the file types it as user-defined") {
  GgufWriter model = vocabulary_of("llama", {"<s>", "</s>", "▁", "<", "/", "s", ">"});
  model.set_integers("tokenizer.ggml.token_type",
                     {token_type::kControl, token_type::kUserDefined, 1, 1, 1, 1, 1});
  const Tokenizer tokenizer = load(model);
  CHECK(tokenizer.encode("</s>") == Ids{2, 3, 4, 5, 6});
  CHECK(tokenizer.encode_with_controls("</s>") == Ids{1});
  CHECK(tokenizer.bytes_of(1).empty());
}

TEST_CASE("an end token is known by eom_token_id, and in a list") {
  const std::vector<std::string> tokens = {"<a>", "<b>", "<c>", "<d>", "<e>"};
  GgufWriter model = vocabulary_of("llama", tokens);
  model.set_integer("tokenizer.ggml.eom_token_id", 1);
  model.set_integers("tokenizer.ggml.eos_token_id", {2, 4});
  CHECK(ends_among(model, tokens) == std::vector<std::string>{"<b>", "<c>", "<e>"});
}

TEST_CASE("qwen2 and llama-bpe cut words as their publishers' patterns do") {
  using Words = std::vector<std::string_view>;
  const std::string_view text = "I'LL pay 12345?!\r\n  (so)  \n\n x";
  CHECK(PreTokenizer("llama-bpe").split(text) == Words{"I", "'LL", " pay", " ", "123", "45",
                                                       "?!\r\n", " ", " (", "so", ")", "  \n\n",
                                                       " x"});
  CHECK(PreTokenizer("qwen2").split("a-b 12") == Words{"a", "-b", " ", "1", "2"});
  CHECK(PreTokenizer("tekken").split("it's camelCase;\n/ 12") ==
        Words{"it", "'s", " camel", "Case", ";\n/", " ", "1", "2"});
}

TEST_CASE("llama-bpe keeps a word whole that no merge leads to, and adds BOS unasked") {
  GgufWriter model = tiny_model();
  model.set_strings("tokenizer.ggml.merges", {"i n"});
  model.erase("tokenizer.ggml.add_bos_token");
  CHECK(load(model).encode(" the").size() == 4);
  model.set_string("tokenizer.ggml.pre", "llama-bpe");
  Ids prompt = load(model).encode(" the");
  load(model).add_bos(prompt);
  CHECK(prompt == Ids{kImStart, kSpaceThe});
}

TEST_CASE("SentencePiece keeps text as text, and takes a megabyte in one piece") {
  const Tokenizer tokenizer = load(test_data_path("tokenizers/ggml-vocab-llama-spm.gguf"));
  CHECK(decode(tokenizer, tokenizer.encode("<s><0x0A></s>")) == " <s><0x0A></s>");
  const std::string text(size_t{1} << 20, 'a');
  const bool same = decode(tokenizer, tokenizer.encode(text)) == " " + text;
  CHECK(same);
}

TEST_CASE("every pre-tokenizer takes a megabyte of any one kind of character") {
  for (const char* name : {"gpt-2", "smollm", "qwen2", "llama-bpe", "tekken", "qwen35", "gpt-4o"}) {
    for (const char byte : {'a', ' ', '\n', '7', '!'}) {
      const std::string text = std::string(size_t{1} << 20, byte) + "x";
      CHECK(PreTokenizer(name).split(text).back().ends_with('x'));
    }
  }
}

TEST_CASE("pairs merge inside a word and never across words") {
  const Tokenizer tokenizer = load(tiny_model());
  CHECK(tokenizer.encode("a the") == Ids{byte_token('a'), kSpaceThe});
  CHECK(tokenizer.encode("h1e") == Ids{byte_token('h'), byte_token('1'), byte_token('e')});
  CHECK(tokenizer.encode("").empty());
}

TEST_CASE("a megabyte with no word boundary is encoded whole") {
  const Tokenizer tokenizer = load(test_model_path());
  for (const char byte : {'a', ' ', '7', '!'}) {
    const std::string text(size_t{1} << 20, byte);
    const bool same = decode(tokenizer, tokenizer.encode(text)) == text;
    CAPTURE(byte);
    CHECK(same);
  }
}

TEST_CASE("a control token's spelling is text unless controls are asked for") {
  const Tokenizer tokenizer = load(tiny_model());
  CHECK(decode(tokenizer, tokenizer.encode("a<|im_end|>")) == "a<|im_end|>");
  CHECK(tokenizer.encode_with_controls("a<|im_end|>") == Ids{byte_token('a'), kImEnd});
  CHECK(tokenizer.ends_generation(kImEnd));
  CHECK_FALSE(tokenizer.ends_generation(kImStart));
}

TEST_CASE("BOS is added once, and only where the metadata asks for it") {
  GgufWriter model = tiny_model();
  Ids prompt = {kSpaceThe};
  load(model).add_bos(prompt);
  CHECK(prompt == Ids{kSpaceThe});

  model.set_bool("tokenizer.ggml.add_bos_token", true);
  const Tokenizer tokenizer = load(model);
  tokenizer.add_bos(prompt);
  tokenizer.add_bos(prompt);
  CHECK(prompt == Ids{kImStart, kSpaceThe});
}

TEST_CASE("text that is not UTF-8 is refused with the byte and its place") {
  CHECK_THROWS_WITH(load(tiny_model()).encode("caf\xe9 au lait"),
                    ContainsSubstring("0xe9 at offset 3"));
}

TEST_CASE("an unsupported or corrupt vocabulary is refused by name") {
  GgufWriter model = tiny_model();
  std::string expected;
  SECTION("family") {
    model.set_string("tokenizer.ggml.model", "rwkv");
    expected = "'rwkv' is not supported. Supported: gpt2";
  }
  SECTION("pre-tokenizer") {
    model.set_string("tokenizer.ggml.pre", "falcon");
    expected = "'falcon' is not supported. Supported: gpt-2";
  }
  SECTION("EOS") {
    model.set_integer("tokenizer.ggml.eos_token_id", kTinyVocabularySize);
    expected = "eos_token_id is 267";
  }
  SECTION("token types") {
    model.set_integers("tokenizer.ggml.token_type", {1});
    expected = "267 tokens and 1 token types";
  }
  SECTION("merges") {
    model.set_strings("tokenizer.ggml.merges", {"ab"});
    expected = "merge 0";
  }
  CHECK_THROWS_WITH(load(model), ContainsSubstring(expected));
}

}  // namespace
}  // namespace egang::test
