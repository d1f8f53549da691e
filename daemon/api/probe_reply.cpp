#include "daemon/api/probe_reply.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "daemon/api/generation_reply.hpp"

namespace egang {
namespace {

class ProbeReply final : public GenerationReply {
 public:
  using GenerationReply::GenerationReply;

 private:
  std::optional<ReplyPart> next_part(const GenerationResult* result) override {
    if (result == nullptr) {
      return std::nullopt;
    }
    if (result->ending != Ending::kStop) {
      return error_of(*result).reply();
    }
    const std::vector<double>& logprobs = result->candidate_logprobs;
    const OrderedJson object = {{"id", new_id("probe")},
                                {"object", "probe"},
                                {"model", served().name()},
                                {"best", std::ranges::max_element(logprobs) - logprobs.begin()},
                                {"candidates", describe(logprobs)},
                                {"usage", usage(*result)},
                                {"egang", figures(*result)}};
    return ReplyPart{.body = json_text(object)};
  }

  OrderedJson describe(const std::vector<double>& logprobs) const {
    const double highest = std::ranges::max(logprobs);
    double total = 0;
    for (const double logprob : logprobs) {
      total += std::exp(logprob - highest);
    }
    OrderedJson list = OrderedJson::array();
    for (const std::vector<Token>& tokens : generation().request().candidates) {
      std::string text;
      for (const Token token : tokens) {
        text += served().tokenizer().bytes_of(token);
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

std::unique_ptr<Reply> start_probe(GenerationRequest request, const ServedModel& served,
                                   RequestQueue& queue) {
  return std::make_unique<ProbeReply>(std::move(request), served, queue);
}

}  // namespace egang
