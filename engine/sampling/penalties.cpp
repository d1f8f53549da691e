#include "engine/sampling/penalties.hpp"

#include <algorithm>

#include "engine/sampling/runs.hpp"

namespace egang {
namespace {

Token first_highest(std::span<const float> values) {
  Token best = 0;
  float highest = values[0];
  const auto is_higher = [&](size_t token) { return values[token] > highest; };
  visit_runs_with(values.size(), is_higher, [&](size_t token) {
    if (is_higher(token)) {
      best = token;
      highest = values[token];
    }
  });
  return best;
}

}  // namespace

Penalties::Penalties(const PenaltyOptions& options, size_t vocabulary_size, size_t most_generated)
    : options_(options) {
  if (options.repeat != 1 || options.frequency != 0 || options.presence != 0 ||
      !options.bias.empty()) {
    changed_.resize(vocabulary_size);
    counts_.resize(vocabulary_size);
    generated_.reserve(std::min(vocabulary_size, most_generated));
  }
}

Logits Penalties::apply(Logits logits, std::span<const Token> history) noexcept {
  if (changed_.empty()) {
    return logits;
  }
  std::ranges::copy(logits.values, changed_.begin());
  for (const Token token : history.last(std::min<size_t>(options_.repeat_window, history.size()))) {
    if (is_picture_token(token)) {
      continue;
    }
    const float logit = logits.values[token];
    changed_[token] = logit > 0 ? logit / options_.repeat : logit * options_.repeat;
  }
  for (const Token token : generated_) {
    changed_[token] -= static_cast<float>(counts_[token]) * options_.frequency + options_.presence;
  }
  for (const auto& [token, bias] : options_.bias) {
    changed_[token] += bias;
  }
  return {changed_, first_highest(changed_)};
}

void Penalties::note_generated(Token token) noexcept {
  if (!counts_.empty() && counts_[token]++ == 0) {
    generated_.push_back(token);
  }
}

}  // namespace egang
