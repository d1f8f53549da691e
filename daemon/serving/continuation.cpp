#include "daemon/serving/continuation.hpp"

#include <vector>

#include "engine/text/stop_strings.hpp"

namespace egang {
namespace {

class Answering final : public Continuation {
 public:
  Answering(Generation& generation, const Tokenizer& tokenizer, size_t vocabulary_size)
      : generation_(generation),
        request_(generation.request()),
        tokenizer_(tokenizer),
        penalties_(request_.penalties, vocabulary_size, request_.max_tokens),
        sampler_(request_.sampling, vocabulary_size),
        stop_(request_.stop) {}

  Next take(Logits logits, std::span<const Token> history) noexcept override {
    const Logits changed = penalties_.apply(logits, history);
    const Token token = sampler_.sample(changed.values, changed.best);
    penalties_.note_generated(token);
    if (const std::span<Logprob> logprobs = generation_.next_logprobs(); !logprobs.empty()) {
      const LogSoftmax softmax(logits);
      logprobs[0] = softmax.of(token);
      softmax.fill_with_likeliest(logprobs.subspan(1));
    }
    generation_.push(token);

    const bool model_ended = !request_.ignore_eos && tokenizer_.ends_generation(token);
    if (model_ended || stop_.feed(tokenizer_.bytes_of(token))) {
      return {.ending = Ending::kStop};
    }
    if (++generated_ == request_.max_tokens) {
      return {.ending = Ending::kLength};
    }
    return {.token = token, .position = static_cast<uint32_t>(history.size())};
  }

 private:
  Generation& generation_;
  const GenerationRequest& request_;
  const Tokenizer& tokenizer_;
  Penalties penalties_;
  Sampler sampler_;
  StopStrings stop_;
  uint32_t generated_ = 0;
};

// The prompt's logits score every candidate's first token. Then each longer one is fed in turn,
// over the positions of the one before it.
class Probing final : public Continuation {
 public:
  explicit Probing(const GenerationRequest& request)
      : candidates_(request.candidates),
        prompt_size_(request.prompt.size()),
        logprobs_(candidates_.size()) {}

  Next take(Logits logits, std::span<const Token> history) noexcept override {
    const LogSoftmax softmax(logits);
    size_t fed = history.size() - prompt_size_;
    if (fed == 0) {
      for (size_t index = 0; index < candidates_.size(); ++index) {
        logprobs_[index] = softmax.of(candidates_[index][0]).value;
      }
    } else {
      logprobs_[current_] += softmax.of(candidates_[current_][fed]).value;
    }
    for (; current_ < candidates_.size(); ++current_, fed = 0) {
      if (fed + 1 < candidates_[current_].size()) {
        return {.token = candidates_[current_][fed],
                .position = static_cast<uint32_t>(prompt_size_ + fed)};
      }
    }
    return {.ending = Ending::kStop};
  }

  void add_to(GenerationResult& result) const override { result.candidate_logprobs = logprobs_; }

 private:
  const std::vector<std::vector<Token>>& candidates_;
  size_t prompt_size_;
  std::vector<double> logprobs_;
  size_t current_ = 0;
};

}  // namespace

std::unique_ptr<Continuation> make_continuation(Generation& generation, const Tokenizer& tokenizer,
                                                size_t vocabulary_size) {
  if (generation.request().candidates.empty()) {
    return std::make_unique<Answering>(generation, tokenizer, vocabulary_size);
  }
  return std::make_unique<Probing>(generation.request());
}

}  // namespace egang
