// Teacher forcing: a model reads given tokens, whatever it would have predicted.
#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "engine/gang/wave.hpp"
#include "engine/model/forward.hpp"

namespace egang::test {

struct ReplayInput {
  std::vector<uint32_t> tokens;
  std::vector<uint32_t> batches = {1};  // the rows in each step, as a repeating cycle
  uint32_t first_output = 0;            // logits are wanted from this position on
};

class ReplayJob final : public Job {
 public:
  using Observer = std::function<void(uint32_t position, const Forward& forward, uint32_t output)>;

  ReplayJob(const Model& model, ReplayInput input, uint32_t slots = 1, Observer observer = {});

  std::span<const Wave> next_step() noexcept override;

  // The hash of all the logits that were wanted. Throws Error unless the whole input was read.
  std::string hash() const;

  SequenceState& state() { return state_; }

 private:
  ReplayInput input_;
  Observer observer_;
  SequenceState state_;
  Forward forward_;
  std::vector<Row> rows_;
  uint32_t position_ = 0;
  uint32_t batch_ = 0;
  bool finished_ = false;
  LogitsHash hash_;
};

// Runs every chunk on the calling thread, as slot 0.
void run_alone(std::span<const Wave> waves);
void run_alone(Job& job);

std::string hash_alone(const Model& model, ReplayInput input);

double log_probability(const Forward& forward, uint32_t output, uint32_t token);

// The tokens are the same on every machine.
std::vector<uint32_t> random_tokens(uint32_t count, uint32_t vocabulary_size);

}  // namespace egang::test
