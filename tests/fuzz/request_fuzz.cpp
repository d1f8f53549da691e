// Whatever is accepted lies within the model's limits.
#include <algorithm>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/encoders/encoders.hpp"
#include "daemon/api/messages/messages.hpp"
#include "daemon/api/responses/responses.hpp"
#include "tests/fuzz/fuzz.hpp"
#include "tests/support/tiny_encoder.hpp"
#include "tests/support/tiny_model.hpp"
#include "tests/support/tiny_tokenizers.hpp"

namespace egang::test {
namespace {

void check(const ModelInfo& model, const auto& read, std::string_view input) try {
  const ApiCall task = read(Fields::parse(input), model);
  require(!task.prepared.choices.empty() && task.prepared.choices.size() <= kMaxChoices);
  for (const Request& request : task.prepared.choices) {
    require(!request.prompt.empty() && std::ranges::max(request.prompt) < model.tokenizer().size());
    require(request.prompt.size() + request.answer().max_tokens <= model.context());
    for (const auto& [token, bias] : request.answer().penalties.bias) {
      require(token < model.tokenizer().size());
    }
  }
} catch (const ApiError& error) {
  require(error.refusal().status == 400);
}

ModelInfo serve_encoder(const TinyEncoder& encoder) {
  GgufWriter file = encoder.file();
  set_tiny_word_piece(file);
  return {GgufFile(save("encoder.gguf", file.bytes())), {.context = 20}};
}

void check_encoding(const ModelInfo& model, const auto& read, std::string_view input) try {
  const EncoderCall call = read(Fields::parse(input), model);
  const EncodeTask& task = *call.request.encoding();
  require(!task.inputs.empty() && task.outputs > 0 &&
          task.outputs <= model.config().encoder.outputs);
  for (const FramedInput& one : task.inputs) {
    require(!one.tokens.empty() && one.tokens.size() <= std::min(task.longest, model.context()));
    require(std::ranges::max(one.tokens) < model.tokenizer().size());
  }
} catch (const ApiError& error) {
  require(error.refusal().status == 400);
}

}  // namespace

void fuzz(std::string_view input) {
  static const ModelInfo kServed(GgufFile(save("model.gguf", tiny_model().bytes())),
                                 {.context = 1000});
  for (const auto read : {read_chat_request, read_text_request, read_probe_request,
                          read_responses_request, read_messages_request}) {
    check(kServed, read, input);
  }
  static const ModelInfo kEmbedder = serve_encoder(tiny_encoders()[0]);
  static const ModelInfo kReranker = serve_encoder(tiny_encoders()[1]);
  check_encoding(kEmbedder, read_embeddings_request, input);
  check_encoding(kReranker, read_rerank_request, input);
}

}  // namespace egang::test
