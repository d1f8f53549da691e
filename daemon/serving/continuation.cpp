#include "daemon/serving/continuation.hpp"

#include <algorithm>
#include <bit>
#include <vector>

#include "engine/chat/reply/phases.hpp"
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
        phases_(*request_.format),
        stop_(request_.stop) {}

  Next take(Logits logits, std::span<const Token> history) noexcept override {
    if (request_.max_tokens == 0) {
      return {.ending = Ending::kLength};
    }
    Matcher* matcher = request_.matcher.get();
    grammar_ = matcher != nullptr ? matcher->prepare() : Matcher::State::kOpen;
    if (grammar_ != Matcher::State::kOpen) {
      return {.ending = grammar_ == Matcher::State::kComplete ? Ending::kStop : Ending::kFailed};
    }
    const std::optional<Token> forced = forced_token();
    const Token token = forced ? *forced : draw(penalties_.apply(logits, history));
    penalties_.note_generated(token);
    if (matcher != nullptr) {
      matcher->accept(token);
    }
    generation_.push(token, logits);

    const std::string_view bytes = request_.format->markers.bytes_of(tokenizer_, token);
    for (const char byte : bytes) {
      const int ones = std::countl_one(static_cast<uint8_t>(byte));
      missing_bytes_ = ones == 1 ? std::max(missing_bytes_ - 1, 0) : ones <= 4 ? ones - 1 : 0;
    }
    const bool model_ended = !request_.ignore_eos && tokenizer_.ends_generation(token);
    if (model_ended || (phases_.push(bytes) && stop_.feed(after_flag(bytes)))) {
      return {.ending = Ending::kStop};
    }
    if (++generated_ == request_.max_tokens) {
      return {.ending = Ending::kLength};
    }
    return {.token = token, .position = static_cast<uint32_t>(history.size())};
  }

  void add_to(GenerationResult& result) const override {
    if (grammar_ == Matcher::State::kStuck || grammar_ == Matcher::State::kTooSlow) {
      result.is_requests_fault = true;
      result.failure =
          grammar_ == Matcher::State::kStuck
              ? "the grammar allows no token of this model's after the answer so far."
              : "the grammar takes too much work for one token. Make it less ambiguous.";
    }
  }

 private:
  // The next token of a thought's end, once its budget is used up.
  std::optional<Token> forced_token() noexcept {
    const bool is_over =
        phases_.is_thinking() && request_.thought_budget && thought_++ >= *request_.thought_budget;
    // The model first ends the character that it has begun.
    const bool is_due = forced_ > 0 || (is_over && missing_bytes_ <= 0);
    if (is_due && forced_ < request_.thought_end.size()) {
      const Token token = request_.thought_end[forced_++];
      if (request_.matcher == nullptr || request_.matcher->allows(token)) {
        return token;
      }
    }
    return std::nullopt;
  }

  Token draw(Logits logits) noexcept {
    if (Matcher* matcher = request_.matcher.get()) {
      logits = sampler_.is_greedy() ? Logits{logits.values, matcher->best_allowed(logits)}
                                    : matcher->restricted(logits);
    }
    return sampler_.sample(logits.values, logits.best);
  }

  Generation& generation_;
  const Request& request_;
  const Tokenizer& tokenizer_;
  Penalties penalties_;
  Sampler sampler_;
  ReplyPhases phases_;
  StopStrings stop_;
  Matcher::State grammar_ = Matcher::State::kOpen;
  uint32_t generated_ = 0;
  uint32_t thought_ = 0;
  size_t forced_ = 0;
  int missing_bytes_ = 0;  // of the last character
};

// The prompt's logits score every candidate's first token. Then each longer one is fed in turn,
// over the positions of the one before it.
class Probing final : public Continuation {
 public:
  explicit Probing(const Request& request)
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
