#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/requests/sampling_fields.hpp"

namespace egang {
namespace {

constexpr size_t kMaxCandidates = 64;
constexpr size_t kMaxCandidateTokens = 64;

std::vector<std::vector<Token>> read_candidates(const OrderedJson& list,
                                                const Tokenizer& tokenizer) {
  if (!list.is_array() || list.empty() || list.size() > kMaxCandidates) {
    refuse_field("candidates", fmt::format("must be an array of 1 to {} answers", kMaxCandidates));
  }
  std::vector<std::vector<Token>> candidates;
  for (const OrderedJson& given : list) {
    std::vector<Token> tokens =
        given.is_string() ? tokenizer.encode(given.get_ref<const std::string&>())
                          : token_list_in(given, tokenizer).value_or(std::vector<Token>());
    if (tokens.empty() || tokens.size() > kMaxCandidateTokens) {
      refuse_field(fmt::format("candidates[{}]", candidates.size()),
                   fmt::format("must be a string or token ids below {}, of 1 to {} tokens",
                               tokenizer.size(), kMaxCandidateTokens));
    }
    candidates.push_back(std::move(tokens));
  }
  return candidates;
}

std::vector<Token> read_probes_prompt(Fields& fields, const ModelInfo& model,
                                      PreparedRequest& prepared) {
  if (!fields.has("prompt")) {
    ChatRequest chat = read_conversation(fields);
    take_features_that_are_off(fields);
    EncodedChat encoded = encode_chat(chat, model);
    prepared.pictures = std::move(encoded.pictures);
    return std::move(encoded.prompt.tokens);
  }
  const OrderedJson given = fields.take("prompt");
  take_features_that_are_off(fields);
  std::vector<std::vector<Token>> prompts = read_prompts(given, model.tokenizer());
  if (prompts.size() > 1) {
    refuse_field("prompt", "must be one prompt");
  }
  return std::move(prompts.front());
}

class ProbeWriter final : public AnswerWriter {
 public:
  OrderedJson whole(const Answers& answers) override {
    const Answer& answer = answers.all.front();
    const std::vector<double>& logprobs = answer.generation().result()->candidate_logprobs;
    return {{"id", new_id("probe-")},
            {"object", "probe"},
            {"model", answers.model.name()},
            {"best", std::ranges::max_element(logprobs) - logprobs.begin()},
            {"candidates",
             describe(answer.generation().request(), logprobs, answers.model.tokenizer())},
            {"usage", completion_usage(answers)},
            {"egang", answers.figures(answer)}};
  }

 private:
  static OrderedJson describe(const Request& request, const std::vector<double>& logprobs,
                              const Tokenizer& tokenizer) {
    const double highest = std::ranges::max(logprobs);
    double total = 0;
    for (const double logprob : logprobs) {
      total += std::exp(logprob - highest);
    }
    OrderedJson list = OrderedJson::array();
    for (const std::vector<Token>& tokens : std::get<ProbeTask>(request.task).candidates) {
      std::string text;
      for (const Token token : tokens) {
        text += tokenizer.bytes_of(token);
      }
      const double logprob = logprobs[list.size()];
      list.push_back({{"text", text},
                      {"tokens", tokens},
                      {"logprob", logprob},
                      {"probability", std::exp(logprob)},
                      {"share", std::exp(logprob - highest) / total}});
    }
    return list;
  }
};

}  // namespace

ApiCall read_probe_request(Fields fields, const ModelInfo& model) {
  Request probe{
      .task = ProbeTask{read_candidates(fields.take_required("candidates"), model.tokenizer())}};
  read_running(fields, probe);
  const char* field = fields.has("prompt") ? "prompt" : "messages";
  PreparedRequest prepared;
  probe.prompt = read_probes_prompt(fields, model, prepared);
  for (const std::vector<Token>& candidate : std::get<ProbeTask>(probe.task).candidates) {
    require_room(probe.prompt.size(), candidate.size(), field, model);
  }
  prepared.choices = {std::move(probe)};
  return {std::move(prepared), std::make_unique<ProbeWriter>()};
}

}  // namespace egang
