// Any text comes back from its tokens, and any bytes stream as UTF-8, but for markers' flags.
// WordPiece and Unigram give tokens that exist, and a damaged charsmap is refused or is harmless.
#include <algorithm>

#include "engine/chat/chat_format.hpp"
#include "engine/text/charsmap.hpp"
#include "engine/text/marker.hpp"
#include "engine/text/text_stream.hpp"
#include "shared/utilities/error.hpp"
#include "tests/fuzz/fuzz.hpp"
#include "tests/support/tiny_tokenizers.hpp"

namespace egang::test {
namespace {

// Each three bytes of the input are a place in the map and its new value.
void try_damaged_charsmap(std::string_view input) {
  static const std::string kWhole = tiny_charsmap();
  std::string bytes = kWhole;
  for (; input.size() >= 3; input.remove_prefix(3)) {
    const size_t place = static_cast<uint8_t>(input[0]) << 8 | static_cast<uint8_t>(input[1]);
    bytes[place % bytes.size()] = input[2];
  }
  try {
    const std::string text = Charsmap(bytes).normalized("a\t\n\x01ﬁ＜e\u0301世");
    require(valid_utf8_prefix(text) == text.size());
  } catch (const Error&) {
    return;
  }
}

void try_encoder_tokenizers(std::string_view text) {
  const auto made_by = [](void (*set)(GgufWriter&)) {
    GgufWriter model;
    set(model);
    return tokenizer_of(model);
  };
  static const std::array kEncoders = {made_by(set_tiny_word_piece), made_by(set_tiny_unigram)};
  for (const Tokenizer& tokenizer : kEncoders) {
    const FramedInput framed =
        tokenizer.framing().pair(tokenizer.encode(text), tokenizer.encode_with_controls(text), 16);
    require(framed.tokens.size() == std::min<size_t>(framed.full_length, 16));
    require(std::ranges::max(framed.tokens) < tokenizer.size());
  }
}

}  // namespace
}  // namespace egang::test

void egang::test::fuzz(std::string_view input) {
  try_damaged_charsmap(input);
  static const std::vector<TinyTokenizer> kTokenizers = tiny_tokenizers();
  const std::vector<std::string> stops = {std::string(input.substr(input.size() / 2, 3))};
  TextStream stream(stops);
  for (const char& byte : input) {
    const std::string piece = without_flags(stream.push({&byte, 1}));
    require(valid_utf8_prefix(piece) == piece.size());
  }

  try_encoder_tokenizers(input);
  const TinyTokenizer& tiny = kTokenizers[input.size() % kTokenizers.size()];
  // SentencePiece spells a space with this letter, and cannot tell the two apart.
  require(tiny.round_trip(input) == input || input.find("▁") != std::string_view::npos);
  const std::vector<Message> turns = {{"user", std::string(input)},
                                      {"assistant", std::string(input)}};
  for (const char* name : {"chatml", "qwen3", "mistral", "zephyr"}) {
    const ChatFormat format = ChatFormat::named(name, tiny.tokenizer);
    const MarkedText prompt = format.template_for(false).render({.messages = turns});
    require(!format.encode(prompt.view()).tokens.empty());
  }
}
