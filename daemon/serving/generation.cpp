#include "daemon/serving/generation.hpp"

#include <utility>

namespace egang {

Generation::Generation(Request request, std::shared_ptr<const Notifier> notifier)
    : request_(std::move(request)),
      notifier_(std::move(notifier)),
      tokens_(request_.max_tokens),
      scored_(request_.scores_prompt ? request_.prompt.size() : 0),
      logprobs_per_token_(request_.logprobs ? *request_.logprobs + 1 : 0),
      logprobs_(std::make_unique_for_overwrite<Logprob[]>(logprobs_per_token_ *
                                                          (scored_ + tokens_.size()))) {}

std::span<Logprob> Generation::logprobs_at(size_t row) const noexcept {
  return {logprobs_.get() + row * logprobs_per_token_, logprobs_per_token_};
}

void Generation::note_logprobs(size_t row, Logits logits, Token token) noexcept {
  if (const std::span<Logprob> logprobs = logprobs_at(row); !logprobs.empty()) {
    const LogSoftmax softmax(logits);
    logprobs[0] = softmax.of(token);
    softmax.fill_with_likeliest(logprobs.subspan(1));
  }
}

void Generation::score_prompt(size_t position, Logits logits) noexcept {
  note_logprobs(position, logits, request_.prompt[position]);
}

void Generation::push(Token token, Logits logits) noexcept {
  note_logprobs(scored_ + count_.load(std::memory_order_relaxed), logits, token);
  push(token);
}

void Generation::push(Token token) noexcept {
  const uint32_t count = count_.load(std::memory_order_relaxed);
  tokens_[count] = token;
  count_.store(count + 1, std::memory_order_release);
  if (request_.stream) {
    notifier_->notify();
  }
}

void Generation::finish(GenerationResult result) {
  // Those who waited for its prefill now do their own, if it never got that far.
  if (request_.shared_prompt && !request_.follows) {
    request_.shared_prompt->is_settled = true;
  }
  result_ = std::move(result);
  finished_.store(true, std::memory_order_release);
  notifier_->notify();
}

const GenerationResult* Generation::result() const {
  return finished_.load(std::memory_order_acquire) ? &result_ : nullptr;
}

std::span<const Token> Generation::tokens() const {
  return {tokens_.data(), count_.load(std::memory_order_acquire)};
}

}  // namespace egang
