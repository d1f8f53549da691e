// Whatever is accepted lies within the model's limits.
#include <algorithm>

#include "daemon/api/api_error.hpp"
#include "daemon/api/completion_request.hpp"
#include "tests/fuzz/fuzz.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

void check(const ServedModel& served, const auto& parse) try {
  const GenerationRequest request = parse();
  require(!request.prompt.empty() && std::ranges::max(request.prompt) < served.tokenizer().size());
  require(request.prompt.size() + request.max_tokens <= served.context());
  for (const auto& [token, bias] : request.penalties.bias) {
    require(token < served.tokenizer().size());
  }
} catch (const ApiError& refusal) {
  require(refusal.reply().status == 400);
}

}  // namespace

void fuzz(std::string_view input) {
  static const ServedModel kServed(
      {.path = save("model.gguf", tiny_model().bytes()), .context = 200});
  for (const CompletionKind kind : {CompletionKind::kChat, CompletionKind::kText}) {
    check(kServed, [&] { return parse_completion_request(kind, input, kServed).generation; });
  }
  check(kServed, [&] { return parse_probe_request(input, kServed); });
}

}  // namespace egang::test
