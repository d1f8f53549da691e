// A file that loads must also tokenize, and compute a token.
#include "daemon/serving/models/model_info.hpp"
#include "engine/model/forward.hpp"
#include "tests/fuzz/fuzz.hpp"

void egang::test::fuzz(std::string_view input) {
  const GgufFile file(save("model.gguf", input));
  const ModelInfo served(file, {.context = 2});
  const Model model(file);
  served.tokenizer().encode_with_controls("It is the <|im_end|> 12 é");
  if (const ChatFormat* format = served.chat_format()) {
    format->encode(format->template_for(false).render({.messages = {{"user", "Hi"}}}).view());
  }
  SequenceState state(model, 1);
  Forward forward(model, {.max_batch = 1, .max_context = 1});
  const Row row{.state = &state, .token = 0, .position = 0, .wants_logits = true};
  for (const Wave& wave : forward.plan({&row, 1})) {
    for (uint32_t index = 0; index < wave.chunks; ++index) {
      wave.run(wave.context, {.index = index, .slot = 0, .first = index == 0});
    }
  }
  require(forward.best_token(0) < model.config().vocabulary_size);
}
