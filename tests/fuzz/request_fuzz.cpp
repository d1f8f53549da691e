// Whatever is accepted lies within the model's limits.
#include <algorithm>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/messages/messages.hpp"
#include "daemon/api/responses/responses.hpp"
#include "tests/fuzz/fuzz.hpp"
#include "tests/support/tiny_model.hpp"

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

}  // namespace

void fuzz(std::string_view input) {
  static const ModelInfo kServed(GgufFile(save("model.gguf", tiny_model().bytes())),
                                 {.context = 1000});
  for (const auto read : {read_chat_request, read_text_request, read_probe_request,
                          read_responses_request, read_messages_request}) {
    check(kServed, read, input);
  }
}

}  // namespace egang::test
