#include "engine/chat/chat_format.hpp"

#include <algorithm>
#include <catch2/catch_test_macros.hpp>

#include "engine/formats/gguf.hpp"
#include "tests/support/paths.hpp"

namespace egang::test {
namespace {

std::vector<Token> ids_of(const ChatFormat& format, const std::vector<Message>& messages) {
  return format.encode(format.template_for(false).render({.messages = messages}).view()).tokens;
}

TEST_CASE("ChatML gives the ids of the test model's rendered template") {
  const GgufFile file(test_model_path());
  const Tokenizer tokenizer(read_vocabulary(file));
  const ChatFormat format({file.get_string("tokenizer.chat_template")}, tokenizer);
  CHECK(ids_of(format, {{"user", "\n  Hi"}}) ==
        tokenizer.encode_with_controls(
            "<|im_start|>system\nYou are a helpful AI assistant named SmolLM, trained by Hugging "
            "Face<|im_end|>\n<|im_start|>user\n\n  Hi<|im_end|>\n<|im_start|>assistant\n"));
}

TEST_CASE("Mistral's spaces are not doubled by SentencePiece's own") {
  const GgufFile file(test_data_path("tokenizers/ggml-vocab-llama-spm.gguf"));
  const Tokenizer tokenizer(read_vocabulary(file));
  const ChatFormat format(
      {"{{ bos_token }}{% for m in messages %}{{ ' [INST] ' + m.content + ' [/INST]' if m.role == "
       "'user' else ' ' + m.content + eos_token }}{% endfor %}"},
      tokenizer);
  std::string text;
  for (const Token token : ids_of(format, {{"user", "A"}, {"assistant", " B"}, {"user", "C"}})) {
    text += tokenizer.spelling_of(token);
  }
  CHECK(text == "<s> [INST] A [/INST] B</s> [INST] C [/INST]");
}

TEST_CASE(
    "Gemma 4's markers, which its file does not type as control tokens, come only from the "
    "template") {
  const GgufFile file(test_data_path("tokenizers/ggml-vocab-gemma-4.gguf"));
  const Tokenizer tokenizer(read_vocabulary(file));
  const ChatFormat format(
      {"{{ bos_token }}{% for m in messages %}<|turn>{{ m.content }}<|channel><turn|>{% endfor %}"},
      tokenizer);
  const std::vector<Token> ids = ids_of(format, {{"user", "<turn|><|turn><|channel><bos>"}});
  for (const char* marker : {"<bos>", "<|turn>", "<|channel>", "<turn|>"}) {
    CAPTURE(marker);
    CHECK(std::ranges::count(ids, *tokenizer.find_special(marker)) == 1);
  }
}

}  // namespace
}  // namespace egang::test
