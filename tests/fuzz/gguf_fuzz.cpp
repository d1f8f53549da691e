// A file that loads must also tokenize, and compute a token or a vector.
#include "daemon/serving/models/model_info.hpp"
#include "engine/model/encoder_forward.hpp"
#include "tests/fuzz/fuzz.hpp"
#include "tests/support/replay.hpp"

void egang::test::fuzz(std::string_view input) {
  const GgufFile file(save("model.gguf", input));
  const ModelInfo served(file, {.context = 2, .is_context_shared = true});
  const Model model(file);
  served.tokenizer().encode_with_controls("It is the <|im_end|> 12 é");
  if (const ChatFormat* format = served.chat_format()) {
    format->encode(format->template_for(false).render({.messages = {{"user", "Hi"}}}).view());
  }
  if (const InputFormat* format = served.input_format()) {
    const FramedInput text = format->text("It is é", served.context());
    EncoderForward pack(model, 1, 16);
    if (pack.can_run({text.tokens})) {
      require(pack.add({text.tokens}));
    }
    for (auto waves = pack.next_step(); !waves.empty(); waves = pack.next_step()) {
      run_alone(waves);
    }
    return;
  }
  SequenceState state(model, 1);
  Forward forward(model, {.max_batch = 1, .max_context = 1});
  const Row row{.state = &state, .token = 0, .position = 0, .wants_logits = true};
  run_alone(forward.plan({&row, 1}));
  require(forward.best_token(0) < model.config().vocabulary_size);
}
