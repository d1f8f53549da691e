#include "daemon/serving/generation_job.hpp"

#include <algorithm>

namespace egang {
namespace {

double per_second(size_t count, std::chrono::duration<double> time) {
  return time.count() > 0 ? static_cast<double>(count) / time.count() : 0;
}

}  // namespace

GenerationJob::GenerationJob(Generation& generation, const Model& model, const Tokenizer& tokenizer,
                             Forward& forward, KvCache& cache)
    : generation_(generation),
      request_(generation.request()),
      tokenizer_(tokenizer),
      forward_(forward),
      cache_(cache),
      sampler_(request_.sampling, model.config().vocabulary_size),
      stop_(request_.stop),
      rows_(forward.options().max_batch),
      pace_(
          forward.pace_of(std::span(rows_).first(std::min(rows_.size(), request_.prompt.size())))) {
}

std::span<const Wave> GenerationJob::next_token() noexcept {
  if (generation_.cancelled()) {
    return {};
  }
  if (position_ == 0) {
    started_ = Clock::now();
  }
  return position_ < request_.prompt.size() ? prefill() : decode();
}

std::span<const Wave> GenerationJob::prefill() noexcept {
  const size_t length = request_.prompt.size();
  const size_t count = std::min(rows_.size(), length - position_);
  for (Row& row : std::span(rows_).first(count)) {
    row = {.cache = &cache_,
           .token = request_.prompt[position_],
           .position = position_,
           .wants_logits = position_ + 1 == length};
    ++position_;
  }
  return plan(count);
}

std::span<const Wave> GenerationJob::decode() noexcept {
  last_token_ = Clock::now();
  if (generated_ == 0) {
    first_token_ = last_token_;
  }
  hash_.add(forward_.digest(0));
  const Token token = sampler_.sample(forward_.logits(0), forward_.best_token(0));
  generation_.push(token);
  ++generated_;

  const bool model_ended = !request_.ignore_eos && tokenizer_.ends_generation(token);
  if (model_ended || stop_.feed(tokenizer_.bytes_of(token))) {
    ending_ = Ending::kStop;
    return {};
  }
  if (generated_ == request_.max_tokens) {
    ending_ = Ending::kLength;
    return {};
  }
  rows_[0] = {.cache = &cache_, .token = token, .position = position_, .wants_logits = true};
  ++position_;
  return plan(1);
}

std::span<const Wave> GenerationJob::plan(size_t rows) noexcept {
  const std::span<const Wave> waves = forward_.plan(std::span(rows_).first(rows));
  pace_ = forward_.pace_of(std::span(rows_).first(rows));
  if (waves.empty()) {
    ending_ = Ending::kFailed;
  }
  return waves;
}

GenerationResult GenerationJob::result() const {
  GenerationResult result{.ending = ending_, .logits_hash = hash_.hex()};
  if (ending_ == Ending::kFailed) {
    result.failure = "a token or a position lies outside the model's limits";
  }
  if (generated_ > 0) {
    // The first token's logits come from the prompt, so it is no decode step.
    result.prefill_tok_s = per_second(request_.prompt.size(), first_token_ - started_);
    result.decode_tok_s = per_second(generated_ - 1, last_token_ - first_token_);
  }
  return result;
}

}  // namespace egang
