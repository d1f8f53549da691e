#include "engine/sampling/drafts/choice.hpp"

#include <array>

namespace egang {
namespace {

// Chances and costs are estimates, and the best of many estimates is too hopeful. So a draft must
// promise at least this gain.
constexpr double kLeastGain = 1.04;

}  // namespace

double keep_those_that_pay(std::span<Draft> batch, const StepTerms& terms) noexcept {
  using Counts = std::array<uint8_t, kRowsPerRecurrence>;
  const auto next_chance = [&](const Counts& counts, size_t index) {
    return counts[index] < batch[index].size() ? batch[index][counts[index]].chance : 0;
  };
  uint32_t rows = batch.size();
  double tokens = rows;
  double best_rate = tokens / (terms.costs.of(rows) + terms.spent);
  const double least_rate = best_rate * kLeastGain;
  Counts taken{};
  Counts best{};
  while (rows < terms.most_rows) {
    size_t likeliest = 0;
    for (size_t index = 1; index < batch.size(); ++index) {
      likeliest = next_chance(taken, index) > next_chance(taken, likeliest) ? index : likeliest;
    }
    const float chance = next_chance(taken, likeliest);
    if (chance <= 0) {
      break;
    }
    tokens += chance;
    ++taken[likeliest];
    const double rate = tokens / (terms.costs.of(++rows) + terms.spent);
    if (rate > std::max(best_rate, least_rate)) {
      best_rate = rate;
      best = taken;
    }
  }
  for (size_t index = 0; index < batch.size(); ++index) {
    batch[index].keep_first(best[index]);
  }
  return best_rate;
}

}  // namespace egang
