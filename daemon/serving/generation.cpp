#include "daemon/serving/generation.hpp"

#include <sys/eventfd.h>

#include <cerrno>
#include <utility>

#include "shared/error.hpp"

namespace egang {

Generation::Generation(GenerationRequest request)
    : request_(std::move(request)),
      doorbell_(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)),
      tokens_(request_.max_tokens),
      logprobs_per_token_(request_.logprobs ? *request_.logprobs + 1 : 0),
      logprobs_(std::make_unique_for_overwrite<Logprob[]>(logprobs_per_token_ * tokens_.size())) {
  if (!doorbell_) {
    throw Error("cannot create an eventfd: {}", errno_text(errno));
  }
}

std::span<Logprob> Generation::next_logprobs() noexcept {
  const size_t index = count_.load(std::memory_order_relaxed);
  return {logprobs_.get() + index * logprobs_per_token_, logprobs_per_token_};
}

std::span<const Logprob> Generation::logprobs(size_t index) const {
  return {logprobs_.get() + index * logprobs_per_token_, logprobs_per_token_};
}

void Generation::push(Token token) noexcept {
  const uint32_t count = count_.load(std::memory_order_relaxed);
  tokens_[count] = token;
  count_.store(count + 1, std::memory_order_release);
  if (request_.stream) {
    ring();
  }
}

void Generation::finish(GenerationResult result) {
  result_ = std::move(result);
  finished_.store(true, std::memory_order_release);
  ring();
}

void Generation::ring() const noexcept {
  ::eventfd_write(doorbell_.get(), 1);
}

void Generation::silence_doorbell() const {
  eventfd_t rings = 0;
  ::eventfd_read(doorbell_.get(), &rings);
}

const GenerationResult* Generation::result() const {
  return finished_.load(std::memory_order_acquire) ? &result_ : nullptr;
}

std::span<const Token> Generation::tokens() const {
  return {tokens_.data(), count_.load(std::memory_order_acquire)};
}

}  // namespace egang
