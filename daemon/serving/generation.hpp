#pragma once

#include <atomic>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "engine/gang/gang.hpp"
#include "engine/text/sampler.hpp"
#include "shared/unique_fd.hpp"

namespace egang {

struct GenerationRequest {
  std::vector<Token> prompt;
  uint32_t max_tokens = 0;  // with the prompt, it fits the context
  SamplingOptions sampling;
  std::vector<std::string> stop;
  bool ignore_eos = false;
  bool stream = false;  // whether the doorbell rings for each token, or only at the end
  Admission admission{};
  // The workers for each of the gang's tokens, in turn. With none, the width controller chooses.
  std::vector<uint32_t> widths{};
  bool trace = false;
};

enum class Ending : uint8_t { kStop, kLength, kCancelled, kFailed };

struct GenerationResult {
  Ending ending = Ending::kCancelled;
  std::string failure{};  // the cause, for kFailed
  std::string logits_hash{};
  double prefill_tok_s = 0;
  double decode_tok_s = 0;
  GenerationReport gang{};
};

// One request, and the mailbox through which its tokens go from the gang to one reader. The
// mailbox holds the longest possible answer, so the gang never waits for the reader.
class Generation {
 public:
  explicit Generation(GenerationRequest request);

  const GenerationRequest& request() const { return request_; }

  // The producer's side. push() is on the token's path.
  void push(Token token) noexcept;
  void finish(GenerationResult result);
  bool cancelled() const noexcept { return cancelled_.load(std::memory_order_relaxed); }

  // The reader's side. When the doorbell is readable, call silence_doorbell(), result() and
  // tokens() in that order: then no ring is lost, and a result comes with all of its tokens.
  int doorbell() const { return doorbell_.get(); }
  void silence_doorbell() const;
  const GenerationResult* result() const;  // null until the end
  std::span<const Token> tokens() const;

  // Ends the generation at its next token or prefill batch. Safe from any thread.
  void cancel() noexcept { cancelled_.store(true, std::memory_order_relaxed); }

 private:
  void ring() const noexcept;

  GenerationRequest request_;
  UniqueFd doorbell_;
  std::vector<Token> tokens_;
  GenerationResult result_;
  std::atomic<uint32_t> count_ = 0;     // publishes tokens_
  std::atomic<bool> finished_ = false;  // publishes result_
  std::atomic<bool> cancelled_ = false;
};

}  // namespace egang
