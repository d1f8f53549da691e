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
        task_(generation.request().answer()),
        tokenizer_(tokenizer),
        penalties_(task_.penalties, vocabulary_size, task_.max_tokens),
        sampler_(task_.sampling, vocabulary_size),
        phases_(*task_.format),
        stop_(task_.stop, task_.least_indent) {}

  bool is_ready() noexcept override {
    return !task_.matcher || task_.matcher->prepare() != Matcher::State::kLate;
  }

  Next take(Logits logits, std::span<const Token> history) noexcept override {
    if (task_.max_tokens == 0) {
      return {.ending = Ending::kLength};
    }
    Matcher* matcher = task_.matcher.get();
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

    const std::string_view bytes = task_.format->markers.bytes_of(tokenizer_, token);
    for (const char byte : bytes) {
      const int ones = std::countl_one(static_cast<uint8_t>(byte));
      missing_bytes_ = ones == 1 ? std::max(missing_bytes_ - 1, 0) : ones <= 4 ? ones - 1 : 0;
    }
    const bool model_ended =
        !task_.ignore_eos && (tokenizer_.ends_generation(token) || task_.has_end(token));
    if (model_ended || (phases_.push(bytes) && stop_.feed(after_flag(bytes)))) {
      return {.ending = Ending::kStop};
    }
    if (++generated_ == task_.max_tokens || is_last_line(bytes)) {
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
  bool is_last_line(std::string_view bytes) noexcept {
    if (!task_.time_for_lines) {
      return false;
    }
    const Clock::time_point now = Clock::now();
    first_token_ = generated_ == 1 ? now : first_token_;
    return bytes.find('\n') != bytes.npos && now > first_token_ + *task_.time_for_lines;
  }

  // The next token of a thought's end, once its budget is used up.
  std::optional<Token> forced_token() noexcept {
    const bool is_over =
        phases_.is_thinking() && task_.thought_budget && thought_++ >= *task_.thought_budget;
    // The model first ends the character that it has begun.
    const bool is_due = forced_ > 0 || (is_over && missing_bytes_ <= 0);
    if (is_due && forced_ < task_.thought_end.size()) {
      const Token token = task_.thought_end[forced_++];
      if (task_.matcher == nullptr || task_.matcher->allows(token)) {
        return token;
      }
    }
    return std::nullopt;
  }

  Token draw(Logits logits) noexcept {
    if (Matcher* matcher = task_.matcher.get()) {
      logits = sampler_.is_greedy() ? Logits{logits.values, matcher->best_allowed(logits)}
                                    : matcher->restricted(logits);
    }
    return sampler_.sample(logits.values, logits.best);
  }

  Generation& generation_;
  const GenerateTask& task_;
  const Tokenizer& tokenizer_;
  Penalties penalties_;
  Sampler sampler_;
  ReplyPhases phases_;
  StopStrings stop_;
  Matcher::State grammar_ = Matcher::State::kOpen;
  uint32_t generated_ = 0;
  Clock::time_point first_token_;
  uint32_t thought_ = 0;
  size_t forced_ = 0;
  int missing_bytes_ = 0;  // of the last character
};

// The prompt's logits score every candidate's first token. Then each longer one is fed in turn,
// over the positions of the one before it.
class Probing final : public Continuation {
 public:
  Probing(const ProbeTask& task, size_t prompt_size)
      : candidates_(task.candidates), prompt_size_(prompt_size), logprobs_(candidates_.size()) {}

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

std::unique_ptr<Continuation> make_continuation(Generation& generation) {
  const Request& request = generation.request();
  if (const auto* probe = std::get_if<ProbeTask>(&request.task)) {
    return std::make_unique<Probing>(*probe, request.prompt.size());
  }
  const ModelInfo& model = *generation.model();
  return std::make_unique<Answering>(generation, model.tokenizer(), model.config().vocabulary_size);
}

uint64_t continuation_bytes(const Generation& generation) {
  const GenerateTask& task = generation.request().answer();
  const PenaltyOptions& penalties = task.penalties;
  const bool has_penalties = penalties.repeat != 1 || penalties.frequency != 0 ||
                             penalties.presence != 0 || !penalties.bias.empty();
  const uint64_t each =
      (task.sampling.temperature > 0 ? 12 : 0) + (has_penalties ? 8 : 0) + (task.matcher ? 8 : 0);
  return each * generation.model()->config().vocabulary_size;
}

}  // namespace egang
