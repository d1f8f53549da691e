#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <stdexcept>

#include "engine/formats/gguf.hpp"
#include "engine/formats/gguf_token_type.hpp"
#include "engine/text/tokenizer_keys.hpp"
#include "shared/utilities/interruption.hpp"
#include "tests/support/tiny_model.hpp"
#include "tests/support/tiny_tokenizers.hpp"

namespace egang::test {
namespace {

using Catch::Matchers::ContainsSubstring;
using Ids = std::vector<Token>;

GgufWriter model_with(void (*set_tokenizer)(GgufWriter&)) {
  GgufWriter model = tiny_model();
  set_tokenizer(model);
  return model;
}

// The tokens as the file spells them, with a space between them.
std::string pieces_of(const GgufWriter& model, std::string_view text, bool controls = true) {
  const GgufFile file = model.header("model.gguf");
  const Tokenizer tokenizer = tokenizer_of(model);
  std::string pieces;
  for (const Token id : controls ? tokenizer.encode_with_controls(text) : tokenizer.encode(text)) {
    pieces += (pieces.empty() ? "" : " ") + file.get_strings("tokenizer.ggml.tokens")[id];
  }
  return pieces;
}

TEST_CASE("WordPiece takes the longest pieces of words that spaces and punctuation cut") {
  const GgufWriter model = model_with(set_tiny_word_piece);
  CHECK(pieces_of(model, " unaffable,the\u3000x$") == "▁una ff able ▁, ▁the ▁x ▁$");
  CHECK(pieces_of(model, "a世界t\u200bhe") == "▁a ▁世 ▁界 ▁the");
  CHECK(pieces_of(model, " \n").empty());
}

TEST_CASE("a word that WordPiece cannot spell, or that is too long, is one unknown token") {
  GgufWriter model = model_with(set_tiny_word_piece);
  CHECK(pieces_of(model, "a theж a▁the b") == "▁a [UNK] [UNK] ▁b");
  CHECK(tokenizer_of(model).encode(std::string(100, 'x')).size() == 100);
  CHECK(pieces_of(model, std::string(101, 'x')) == "[UNK]");
  model.set_integer(tokenizer_key::kMaxWordCharacters, 4);
  model.set_bool("tokenizer.ggml.normalizer.strip_accents", false);
  CHECK(pieces_of(model, "café cafes") == "▁café [UNK]");
}

TEST_CASE("WordPiece strips accents where it lowers case, unless the file says otherwise") {
  GgufWriter model = model_with(set_tiny_word_piece);
  CHECK(pieces_of(model, "Up CAFÉ") == "▁u p ▁cafe");
  model.set_bool("tokenizer.ggml.normalizer.lowercase", false);
  CHECK(pieces_of(model, "Up café") == "▁Up ▁café");
  model.set_bool("tokenizer.ggml.normalizer.strip_accents", true);
  CHECK(pieces_of(model, "Up café") == "▁Up ▁cafe");
}

TEST_CASE("a BERT file is read whichever keys its converter wrote") {
  GgufWriter model;
  model.set_string("tokenizer.ggml.model", "bert");
  model.set_strings("tokenizer.ggml.tokens", {"[PAD]", "[UNK]", "[CLS]", "[SEP]", "▁The", "▁the"});
  SECTION("none") {}
  SECTION("Ollama's") {
    model.set_integer("tokenizer.ggml.cls_token_id", 2);
    model.set_integer("tokenizer.ggml.separator_token_id", 3);
    model.set_bool("tokenizer.ggml.add_bos_token", false);
    model.set_bool("tokenizer.ggml.add_sep_token", false);
  }
  SECTION("unused numbers from config.json") {
    model.set_integer("tokenizer.ggml.bos_token_id", 0);
    model.set_integer("tokenizer.ggml.eos_token_id", 2);
  }
  const Tokenizer tokenizer = tokenizer_of(model);
  CHECK(tokenizer.framing().single(tokenizer.encode_with_controls("The x[SEP]"), 9).tokens ==
        Ids{2, 4, 1, 3, 3});
}

TEST_CASE("Unigram takes the pieces with the best total score, and fuses unknown characters") {
  const GgufWriter model = model_with(set_tiny_unigram);
  CHECK(pieces_of(model, "abc ab") == "▁a bc ▁ab");
  CHECK(pieces_of(model, "a世界b 世") == "▁a <unk> b ▁ <unk>");
}

TEST_CASE("Unigram applies its charsmap, and treats spaces as the file says") {
  GgufWriter model = model_with(set_tiny_unigram);
  CHECK(pieces_of(model, " t\x01he\t\nﬁe\u0301e ") == "▁the ▁ fi é e");
  model.set_bool("tokenizer.ggml.remove_extra_whitespaces", false);
  CHECK(pieces_of(model, "a\t a ") == "▁a ▁ ▁a ▁");
  model.set_bool("tokenizer.ggml.add_space_prefix", false);
  CHECK(pieces_of(model, "a a") == "a ▁a");
}

TEST_CASE("plain text gives no control token, even if normalization spells one") {
  const GgufWriter unigram = model_with(set_tiny_unigram);
  CHECK(pieces_of(unigram, "<s> ＜s>") == "<s> ▁ <s>");
  CHECK(pieces_of(unigram, "<s> ＜s>", false) == "▁ < s > ▁ < s >");
  const GgufWriter word_piece = model_with(set_tiny_word_piece);
  CHECK(pieces_of(word_piece, "[SEP]") == "[SEP]");
  CHECK(pieces_of(word_piece, "[SEP]", false) == "▁[ ▁s e p ▁]");
}

TEST_CASE("a corrupt charsmap is refused with the cause") {
  const std::string whole = tiny_charsmap();
  // This unit is the root's child for a tab. The map's size comes before the units.
  constexpr size_t kTabUnit = 4 + 4 * (256 + size_t{'\t'});
  const auto changed = [&whole](size_t place, char byte) {
    return std::string(whole).replace(place, 1, 1, byte);
  };
  GgufWriter model = model_with(set_tiny_unigram);
  for (const auto& [bytes, cause] : {std::pair(whole.substr(0, 3), "has only 3 bytes"),
                                     {whole.substr(0, 100), "claims a trie"},
                                     {changed(0, 1), "claims a trie"},
                                     {changed(kTabUnit + 3, 0x7f), "leaf outside"},
                                     {whole.substr(0, whole.size() - 2), "no replacement at"},
                                     {whole.substr(0, whole.size() - 1), "does not end"},
                                     {changed(whole.size() - 2, '\xff'), "not UTF-8"}}) {
    set_charsmap(model, bytes);
    CHECK_THROWS_WITH(tokenizer_of(model), ContainsSubstring(cause));
  }
}

TEST_CASE("an encoder's tokenizer with corrupt metadata is refused with the cause") {
  GgufWriter model = model_with(set_tiny_unigram);
  std::string cause;
  SECTION("scores") {
    model.set_floats("tokenizer.ggml.scores", {1});
    cause = "267 tokens and 1 scores";
  }
  SECTION("steps") {
    model.set_strings(tokenizer_key::kNormalizerSteps, {"rot13"});
    cause = "'rot13'";
  }
  SECTION("bytes") {
    model.set_integers("tokenizer.ggml.token_type",
                       std::vector<int32_t>(kTinyVocabularySize, token_type::kByte));
    cause = "byte fallback";
  }
  SECTION("framing") {
    model.set_integers(tokenizer_key::kPrefix, {1000});
    cause = "framing.prefix is 1000";
  }
  CHECK_THROWS_WITH(tokenizer_of(model), ContainsSubstring(cause));
}

TEST_CASE("WordPiece and Unigram can be interrupted inside one long word") {
  const Tokenizer tokenizer =
      tokenizer_of(model_with(GENERATE(&set_tiny_word_piece, &set_tiny_unigram)));
  const Interruptible stopper([] { throw std::runtime_error("stopped"); });
  CHECK_THROWS_WITH(tokenizer.encode(std::string(100000, 'x')), "stopped");
}

TEST_CASE("each family frames a text and a pair with its own special tokens") {
  const Ids first = {10, 11};
  const Ids second = {20};
  const Framing bert = tokenizer_of(model_with(set_tiny_word_piece)).framing();
  CHECK(bert.single(first, 99).tokens == Ids{2, 10, 11, 3});
  CHECK(bert.single(first, 99).second_at == UINT32_MAX);
  CHECK(bert.pair(first, second, 99).tokens == Ids{2, 10, 11, 3, 20, 3});
  CHECK(bert.pair(first, second, 99).second_at == 4);

  const Framing roberta = tokenizer_of(model_with(set_tiny_unigram)).framing();
  CHECK(roberta.pair(first, second, 99).tokens == Ids{0, 10, 11, 2, 2, 20, 2});
  CHECK(roberta.pair(first, second, 99).second_at == UINT32_MAX);

  GgufWriter decoder = tiny_model();
  CHECK(tokenizer_of(decoder).framing().single(first, 99).tokens == first);
  decoder.set_bool("tokenizer.ggml.add_eos_token", true);
  CHECK(tokenizer_of(decoder).framing().single(first, 99).tokens == Ids{10, 11, 2});
  decoder.set_bool("tokenizer.ggml.add_bos_token", true);
  CHECK(tokenizer_of(decoder).framing().single(first, 99).tokens == Ids{1, 10, 11, 2});
  CHECK_THROWS_WITH(tokenizer_of(decoder).framing().pair(first, second, 99),
                    ContainsSubstring("no template for a pair"));
}

TEST_CASE("a limit cuts the longer text first, and keeps the special tokens") {
  const Framing bert = tokenizer_of(model_with(set_tiny_word_piece)).framing();
  const Ids four = {10, 11, 12, 13};
  const Ids three = {20, 21, 22};
  CHECK(bert.single(four, 4).tokens == Ids{2, 10, 11, 3});
  CHECK(bert.single(four, 4).full_length == 6);
  CHECK(bert.pair(four, three, 9).tokens == Ids{2, 10, 11, 12, 3, 20, 21, 22, 3});
  CHECK(bert.pair(four, three, 6).tokens == Ids{2, 10, 11, 3, 20, 3});
  CHECK(bert.pair(three, three, 6).tokens == Ids{2, 20, 3, 20, 21, 3});
  CHECK(bert.pair(four, three, 6).full_length == 10);
  CHECK_THROWS_WITH(bert.pair(four, three, 2), ContainsSubstring("adds 3 special tokens"));
}

}  // namespace
}  // namespace egang::test
