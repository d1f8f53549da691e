#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "engine/chat/reply/format.hpp"
#include "engine/gang/gang.hpp"
#include "engine/model/state/sequence_state.hpp"
#include "engine/sampling/grammar/matcher.hpp"
#include "engine/sampling/logprobs.hpp"
#include "engine/sampling/penalties.hpp"
#include "engine/sampling/sampler.hpp"
#include "shared/utilities/notifier.hpp"

namespace egang {

// Who is asking. Callers share the queue fairly, and never a cache.
struct Caller {
  std::optional<uid_t> user{};
  std::optional<uint32_t> key{};  // which of the daemon's API keys

  bool is_known() const { return user || key; }
  auto operator<=>(const Caller&) const = default;
};

// One caller may be a gateway for many people. Their prompts are cached apart, so that nobody can
// tell by the time of an answer what another has sent.
struct CachePartition {
  std::string key{};
  std::string end_user{};

  bool operator==(const CachePartition&) const = default;
};

// The prefill of several choices. The first of them runs it, and the others wait for that.
struct SharedPrompt {
  std::unique_ptr<SequenceState> state;  // after all but the last token. Null if it never got there
  std::atomic<bool> is_settled = false;  // publishes the state
};

struct Request {
  std::vector<Token> prompt;
  uint32_t max_tokens = 0;  // with the prompt, it fits the context
  SamplingOptions sampling;
  std::vector<std::string> stop;
  bool ignore_eos = false;
  bool stream = false;  // whether the notifier rings for each token, or only at the end
  Admission admission{};
  // The workers for each of the gang's tokens, in turn. With none, the width controller chooses.
  std::vector<uint32_t> widths{};
  bool trace = false;
  PenaltyOptions penalties{};
  // If set, each token's log-probability is kept, with those of so many of the likeliest.
  std::optional<uint32_t> logprobs{};
  // With any, nothing is generated: each is scored as the prompt's continuation.
  std::vector<std::vector<Token>> candidates{};
  Caller caller{};
  bool cached = true;  // whether it may use the caller's earlier prompts
  CachePartition partition{};
  uint32_t question_end = 0;  // as in ChatPrompt
  Clock::time_point deadline = Clock::time_point::max();

  std::shared_ptr<const ReplyFormat> format = std::make_shared<ReplyFormat>();
  std::shared_ptr<Matcher> matcher{};
  // After so many tokens of thought, the next ones are `thought_end`.
  std::optional<uint32_t> thought_budget{};
  std::vector<Token> thought_end{};
  bool scores_prompt = false;  // its tokens get `logprobs` too
  std::shared_ptr<SharedPrompt> shared_prompt{};
  bool follows = false;  // another choice runs the shared prompt

  bool must_wait() const { return follows && !shared_prompt->is_settled; }

  // A pinned width or a trace would be the whole batch's.
  bool runs_alone() const { return trace || !widths.empty(); }
};

enum class Ending : uint8_t {
  kStop,
  kLength,
  kCancelled,
  kFailed,
  kDeadline,
  kDisplaced,  // from a full queue, for a caller with fewer requests in it
};

struct GenerationResult {
  Ending ending = Ending::kCancelled;
  std::string failure{};  // the cause, for kFailed
  std::string logits_hash{};
  double prefill_tok_s = 0;
  double decode_tok_s = 0;
  JobReport gang{};
  uint32_t cached_tokens = 0;  // of the prompt
  uint32_t batch = 0;          // the most requests that shared one of its tokens
  uint32_t drafted = 0;        // draft tokens that were run
  uint32_t accepted = 0;
  std::vector<double> candidate_logprobs{};
  bool is_requests_fault = false;  // for kFailed
};

// One request, and the mailbox through which its tokens go from the gang to one reader. The
// mailbox holds the longest possible answer, so the gang never waits for the reader.
class Generation {
 public:
  explicit Generation(Request request,
                      std::shared_ptr<const Notifier> notifier = std::make_shared<Notifier>());

  const Request& request() const { return request_; }

  // The producer's side. Its noexcept functions are on the step's path.
  // The logits are those that lead up to the token, before any change.
  void score_prompt(size_t position, Logits logits) noexcept;
  void push(Token token, Logits logits) noexcept;
  void push(Token token) noexcept;
  void finish(GenerationResult result);
  bool cancelled() const noexcept { return cancelled_.load(std::memory_order_relaxed); }

  // The reader's side. When the notifier has rung, silence it and call result() and tokens(), in
  // that order: then no notice is lost, and a result comes with all of its tokens.
  const Notifier& notifier() const { return *notifier_; }
  const GenerationResult* result() const;  // null until the end
  std::span<const Token> tokens() const;
  // Of one of tokens(): its own, and then the likeliest tokens'.
  std::span<const Logprob> logprobs(size_t index) const { return logprobs_at(scored_ + index); }
  // Of a scored prompt's token past the first, once there is a token or an answer has ended.
  std::span<const Logprob> prompt_logprobs(size_t position) const { return logprobs_at(position); }

  // Ends the generation at its next token, or sooner. Safe from any thread.
  void cancel() noexcept { cancelled_.store(true, std::memory_order_relaxed); }

 private:
  std::span<Logprob> logprobs_at(size_t row) const noexcept;
  void note_logprobs(size_t row, Logits logits, Token token) noexcept;

  Request request_;
  std::shared_ptr<const Notifier> notifier_;
  std::vector<Token> tokens_;
  size_t scored_;
  size_t logprobs_per_token_;
  std::unique_ptr<Logprob[]> logprobs_;  // committed as it fills
  GenerationResult result_;
  std::atomic<uint32_t> count_ = 0;     // publishes tokens_
  std::atomic<bool> finished_ = false;  // publishes result_
  std::atomic<bool> cancelled_ = false;
};

}  // namespace egang
