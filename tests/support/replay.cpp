#include "tests/support/replay.hpp"

#include <algorithm>
#include <cmath>
#include <random>
#include <utility>

#include "shared/utilities/error.hpp"

namespace egang::test {
namespace {

ForwardOptions options_for(const ReplayInput& input, uint32_t slots) {
  const uint32_t batch = std::ranges::max(input.batches);
  return {.slots = slots,
          .max_batch = batch,
          .max_context = static_cast<uint32_t>(input.tokens.size()),
          .max_outputs = batch};
}

}  // namespace

ReplayJob::ReplayJob(const Model& model, ReplayInput input, uint32_t slots, Observer observer)
    : input_(std::move(input)),
      observer_(std::move(observer)),
      state_(model, input_.tokens.size()),
      forward_(model, options_for(input_, slots)) {
  state_.select_rope(input_.tokens.size());
  rows_.reserve(forward_.options().max_batch);
}

std::span<const Wave> ReplayJob::next_step() noexcept {
  uint32_t output = 0;
  for (const Row& row : rows_) {
    if (row.wants_logits) {
      hash_.add(forward_.digest(output));
      if (observer_) {
        observer_(row.position, forward_, output);
      }
      ++output;
    }
  }
  rows_.clear();
  const uint32_t size = input_.batches[batch_++ % input_.batches.size()];
  for (; rows_.size() < size && position_ < input_.tokens.size(); ++position_) {
    rows_.push_back({.state = &state_,
                     .token = input_.tokens[position_],
                     .position = position_,
                     .wants_logits = position_ >= input_.first_output});
  }
  finished_ = rows_.empty();
  return forward_.plan(rows_);
}

std::string ReplayJob::hash() const {
  if (!finished_) {
    throw Error("the input stopped before position {}.", position_);
  }
  return hash_.hex();
}

void run_alone(std::span<const Wave> waves) {
  for (const Wave& wave : waves) {
    for (uint32_t index = 0; index < wave.chunks; ++index) {
      wave.run(wave.context, {.index = index, .slot = 0, .first = index == 0});
    }
  }
}

void run_alone(Job& job) {
  for (auto waves = job.next_step(); !waves.empty(); waves = job.next_step()) {
    run_alone(waves);
  }
}

std::string hash_alone(const Model& model, ReplayInput input) {
  ReplayJob replay(model, std::move(input));
  run_alone(replay);
  return replay.hash();
}

double log_probability(const Forward& forward, uint32_t output, uint32_t token) {
  const std::span<const float> logits = forward.logits(output);
  const float highest = logits[forward.best_token(output)];
  double sum = 0;
  for (const float logit : logits) {
    sum += std::exp(logit - highest);
  }
  return logits[token] - highest - std::log(sum);
}

std::vector<uint32_t> random_tokens(uint32_t count, uint32_t vocabulary_size) {
  std::mt19937 random(count);
  std::vector<uint32_t> tokens(count);
  for (uint32_t& token : tokens) {
    token = random() % vocabulary_size;
  }
  return tokens;
}

}  // namespace egang::test
