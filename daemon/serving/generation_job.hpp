#pragma once

#include <chrono>
#include <cstdint>
#include <span>
#include <vector>

#include "daemon/serving/generation.hpp"
#include "engine/gang/wave.hpp"
#include "engine/model/forward.hpp"
#include "engine/text/sampler.hpp"
#include "engine/text/stop_strings.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang {

// A generation as the gang sees it: the prompt in batches, then one token at a time. Every reason
// to end is decided here, so the tokens do not depend on how fast the reader is.
class GenerationJob final : public Job {
 public:
  GenerationJob(Generation& generation, const Model& model, const Tokenizer& tokenizer,
                Forward& forward, KvCache& cache);

  std::span<const Wave> next_token() noexcept override;
  Pace pace() const noexcept override { return pace_; }

  // Once the gang has run it.
  GenerationResult result() const;

 private:
  using Clock = std::chrono::steady_clock;

  std::span<const Wave> prefill() noexcept;
  std::span<const Wave> decode() noexcept;
  std::span<const Wave> plan(size_t rows) noexcept;

  Generation& generation_;
  const GenerationRequest& request_;
  const Tokenizer& tokenizer_;
  Forward& forward_;
  KvCache& cache_;
  Sampler sampler_;
  StopStrings stop_;
  LogitsHash hash_;
  std::vector<Row> rows_;
  Pace pace_;
  uint32_t position_ = 0;
  uint32_t generated_ = 0;
  Ending ending_ = Ending::kCancelled;
  Clock::time_point started_;
  Clock::time_point first_token_;
  Clock::time_point last_token_;
};

}  // namespace egang
