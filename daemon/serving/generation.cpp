#include "daemon/serving/generation.hpp"

#include <utility>

namespace egang {

Generation::Generation(std::shared_ptr<const ModelInfo> model, Request request,
                       std::shared_ptr<const Notifier> notifier, MemoryBudget* budget)
    : model_(std::move(model)),
      request_(std::move(request)),
      notifier_(std::move(notifier)),
      memory_(budget, MemoryUse::kRequests),
      scored_(request_.answer().scores_prompt ? request_.prompt.size() : 0),
      logprobs_per_token_(request_.answer().logprobs.value_or(UINT32_MAX) + 1),
      tokens_(std::make_unique_for_overwrite<Token[]>(request_.answer().max_tokens)),
      logprobs_(std::make_unique_for_overwrite<Logprob[]>(
          logprobs_per_token_ * (scored_ + request_.answer().max_tokens))) {
  count_memory(0);
  if (request_.cache.choices) {
    ++request_.cache.choices->unfinished;
  }
}

// The sequence and the reader each have a copy of the tokens, and the reader has their text.
void Generation::count_memory(size_t rows) noexcept {
  constexpr size_t kBytesPerToken = 32;
  const Matcher* matcher = request_.answer().matcher.get();
  const EncodeTask* encoding = request_.encoding();
  memory_.resize(2 * request_.prompt.size() * sizeof(Token) +
                 (encoding != nullptr ? encoding->tokens * sizeof(Token) : 0) +
                 (outputs_ ? output_bytes() : 0) +
                 rows * (kBytesPerToken + logprobs_per_token_ * sizeof(Logprob)) +
                 (matcher != nullptr ? matcher->bytes() + matcher->share_of_grammar_bytes() : 0));
}

std::span<Logprob> Generation::logprobs_at(size_t row) const noexcept {
  return {logprobs_.get() + row * logprobs_per_token_, logprobs_per_token_};
}

void Generation::note_logprobs(size_t row, Logits logits, Token token) noexcept {
  count_memory(row + 1);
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
  const uint32_t count = count_.load(std::memory_order_relaxed);
  note_logprobs(scored_ + count, logits, token);
  tokens_[count] = token;
  count_.store(count + 1, std::memory_order_release);
  if (request_.stream) {
    notifier_->notify();
  }
}

size_t Generation::output_bytes() const noexcept {
  const EncodeTask* task = request_.encoding();
  return task != nullptr ? task->inputs.size() * task->outputs * sizeof(float) : 0;
}

uint64_t Generation::missing_output_bytes() const {
  return outputs_ ? 0 : output_bytes();
}

void Generation::make_room_for_outputs() {
  if (!outputs_) {
    outputs_ = std::make_unique_for_overwrite<float[]>(output_bytes() / sizeof(float));
    count_memory(0);
  }
}

std::span<float> Generation::outputs_of(size_t input) const noexcept {
  const size_t size = request_.encoding()->outputs;
  return {outputs_.get() + input * size, size};
}

bool Generation::is_unwanted() const noexcept {
  return cancelled() ||
         (request_.deadline != Clock::time_point::max() && Clock::now() >= request_.deadline);
}

void Generation::finish(GenerationResult result) {
  if (request_.cache.choices) {
    --request_.cache.choices->unfinished;
  }
  // The reader has no use for it, and may take long.
  if (auto* task = std::get_if<GenerateTask>(&request_.task)) {
    task->matcher.reset();
  }
  count_memory(scored_ + count_.load());
  result_ = std::move(result);
  finished_.store(true, std::memory_order_release);
  notifier_->notify();
}

const GenerationResult* Generation::result() const {
  return finished_.load(std::memory_order_acquire) ? &result_ : nullptr;
}

std::span<const Token> Generation::tokens() const {
  return {tokens_.get(), count_.load(std::memory_order_acquire)};
}

}  // namespace egang
