// Any text comes back from its tokens, and any bytes stream as UTF-8, but for markers' flags.
#include "engine/chat/chat_format.hpp"
#include "engine/text/marker.hpp"
#include "engine/text/text_stream.hpp"
#include "tests/fuzz/fuzz.hpp"
#include "tests/support/tiny_tokenizers.hpp"

void egang::test::fuzz(std::string_view input) {
  static const std::vector<TinyTokenizer> kTokenizers = tiny_tokenizers();
  const std::vector<std::string> stops = {std::string(input.substr(input.size() / 2, 3))};
  TextStream stream(stops);
  for (const char& byte : input) {
    const std::string piece = without_flags(stream.push({&byte, 1}));
    require(valid_utf8_prefix(piece) == piece.size());
  }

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
