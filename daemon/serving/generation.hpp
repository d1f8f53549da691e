#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "daemon/serving/models/model_info.hpp"
#include "daemon/serving/request.hpp"
#include "engine/sampling/logprobs.hpp"
#include "shared/utilities/memory_budget.hpp"
#include "shared/utilities/notifier.hpp"

namespace egang {

enum class Ending : uint8_t {
  kStop,
  kLength,
  kCancelled,
  kFailed,
  kLoadFailed,
  kDeadline,
  kDisplaced,    // from a full queue, for a caller with fewer requests in it
  kOutOfMemory,  // other programs hold what it needs
};

struct GenerationResult {
  Ending ending = Ending::kCancelled;
  std::string failure{};  // the cause, where the ending does not say it all
  std::string logits_hash{};
  Clock::duration queue_time{};  // until it first ran, with any wait for a model or for memory
  Clock::duration prefill_time{};
  Clock::duration picture_time{};  // the part of that until its last picture was encoded
  Clock::duration decode_time{};
  double prefill_tok_s = 0;
  double decode_tok_s = 0;
  JobReport gang{};
  uint32_t cached_tokens = 0;  // of the prompt
  uint32_t encoded_picture_tokens = 0;
  uint32_t batch = 0;    // the most requests that shared one of its steps
  uint32_t drafted = 0;  // draft tokens that were run
  uint32_t accepted = 0;
  uint32_t pauses = 0;  // how often it lost its state for want of memory
  std::vector<double> candidate_logprobs{};
  bool is_requests_fault = false;  // for kFailed
};

// One request, and the mailbox through which its tokens go from the gang to one reader. The
// mailbox has room for the longest possible answer, so the gang never waits for the reader. Its
// memory is committed, and counted, as it fills.
class Generation {
 public:
  Generation(std::shared_ptr<const ModelInfo> model, Request request,
             std::shared_ptr<const Notifier> notifier, MemoryBudget* budget);

  const std::shared_ptr<const ModelInfo>& model() const { return model_; }
  const Request& request() const { return request_; }
  Clock::time_point arrived() const { return arrived_; }

  // The producer's side. Its noexcept functions are on the step's path.
  // The logits are those that lead up to the token, before any change.
  void score_prompt(size_t position, Logits logits) noexcept;
  void push(Token token, Logits logits) noexcept;
  // An EncodeTask has its outputs here, once it has made room for them.
  uint64_t missing_output_bytes() const;
  void make_room_for_outputs();
  std::span<float> outputs_of(size_t input) const noexcept;
  void finish(GenerationResult result);
  bool cancelled() const noexcept { return cancelled_.load(std::memory_order_relaxed); }
  // Whether it has been cancelled, or is past its deadline.
  bool is_unwanted() const noexcept;

  // The reader's side. After a notice, clear the notifier and call result() and tokens(), in that
  // order: then no notice is lost, and a result comes with all of its tokens.
  const GenerationResult* result() const;  // null until the end
  std::span<const Token> tokens() const;
  // Of one of tokens(): its own, and then the likeliest tokens'.
  std::span<const Logprob> logprobs(size_t index) const { return logprobs_at(scored_ + index); }
  // Of a scored prompt's token past the first, once there is a token or an answer has ended.
  std::span<const Logprob> prompt_logprobs(size_t position) const { return logprobs_at(position); }

  // Ends the generation at its next step, or sooner. Safe from any thread.
  void cancel() noexcept { cancelled_.store(true, std::memory_order_relaxed); }

 private:
  std::span<Logprob> logprobs_at(size_t row) const noexcept;
  void note_logprobs(size_t row, Logits logits, Token token) noexcept;
  size_t output_bytes() const noexcept;
  void count_memory(size_t rows) noexcept;

  std::shared_ptr<const ModelInfo> model_;  // first, since a matcher refers to its tokens
  Request request_;
  std::shared_ptr<const Notifier> notifier_;
  Clock::time_point arrived_ = Clock::now();
  Reservation memory_;
  size_t scored_;
  size_t logprobs_per_token_;
  std::unique_ptr<Token[]> tokens_;
  std::unique_ptr<Logprob[]> logprobs_;
  std::unique_ptr<float[]> outputs_;
  GenerationResult result_;
  std::atomic<uint32_t> count_ = 0;     // publishes tokens_
  std::atomic<bool> finished_ = false;  // publishes result_
  std::atomic<bool> cancelled_ = false;
};

}  // namespace egang
