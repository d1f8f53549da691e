#include <catch2/catch_approx.hpp>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <random>

#include "engine/sampling/drafts/choice.hpp"
#include "engine/sampling/drafts/lookup.hpp"

namespace egang::test {
namespace {

using Tokens = std::vector<Token>;

Tokens first_drafted(const Tokens& text, uint32_t count) {
  const Draft draft = Lookup().propose(text);
  Tokens tokens;
  for (uint32_t index = 0; index < std::min(count, draft.size()); ++index) {
    tokens.push_back(draft[index].token);
  }
  return tokens;
}

Draft run_of(float chance) {
  Draft draft;
  while (!draft.is_full()) {
    draft.add(0, chance);
  }
  return draft;
}

uint32_t kept_of(float chance, const RowCosts& costs) {
  std::array batch = {run_of(chance)};
  keep_those_that_pay(batch, {costs, 32});
  return batch[0].size();
}

TEST_CASE("a lookup follows the longest earlier match, and the latest on a tie") {
  CHECK(first_drafted({1, 2, 3, 4, 9, 2, 5, 6, 1, 2}, 2) == Tokens{3, 4});
  CHECK(first_drafted({2, 3, 9, 2, 4, 8, 2}, 2) == Tokens{4, 8});
  CHECK(first_drafted({7, 1, 2, 1}, 5) == Tokens{2, 1, 2, 1, 2});
  CHECK(first_drafted({1, 2, 3}, 5).empty());
  CHECK(first_drafted({1}, 5).empty());
}

TEST_CASE("a lookup learns from the text how good its drafts are, even if none is run") {
  const auto expected_after = [](bool repeats) {
    std::mt19937 random(1);
    Lookup lookup;
    Tokens text = {0};
    for (uint32_t step = 1; step < 200; ++step) {
      lookup.propose(text);
      text.push_back(repeats ? step % 7 : random() % 7);
    }
    return lookup.propose(text).expected();
  };
  CHECK(expected_after(true) > 12);
  CHECK(expected_after(false) < 0.5);
}

TEST_CASE("draft tokens get rows only as far as they pay") {
  CHECK(kept_of(0.99F, RowCosts::fixed(0.3)) == kMaxDraftTokens);
  CHECK(kept_of(0.6F, RowCosts::fixed(0.2)) == 2);
  CHECK(kept_of(0.2F, RowCosts::fixed(0.2)) == 0);
  CHECK(kept_of(0.99F, RowCosts::fixed(1)) == 0);
}

TEST_CASE("a batch's spare rows go to its likeliest draft tokens") {
  std::array batch = {run_of(0.1F), run_of(0.99F), Draft()};
  const RowCosts costs = RowCosts::fixed(0.1);
  keep_those_that_pay(batch, {costs, 9});
  CHECK(batch[0].size() == 0);
  CHECK(batch[1].size() == 6);
}

TEST_CASE("the cost of rows is learnt through drift and noise") {
  const double per_row = GENERATE(0.05, 0.3, 1.0);
  std::mt19937 random(2);
  RowCosts costs;
  for (uint32_t step = 0; step < 600; ++step) {
    const uint32_t rows = 1U << random() % 4;
    const double noise = random() % 40 == 0 ? 5 : 0.9 + 0.002 * static_cast<double>(random() % 100);
    costs.note_step(rows, (1 + per_row * (rows - 1)) * (1 + step / 100.0) * noise);
  }
  for (const uint32_t rows : {1, 2, 4, 8}) {
    CHECK(costs.of(rows) == Catch::Approx(1 + per_row * (rows - 1)).epsilon(0.15));
  }
}

TEST_CASE("where rows are expensive, drafting backs off and is tried again later") {
  RowCosts costs;
  const auto steps_with_drafts = [&](uint32_t steps, double per_row) {
    uint32_t count = 0;
    for (uint32_t step = 0; step < steps; ++step) {
      const uint32_t rows = 1 + kept_of(step % 2 == 0 ? 0.6F : 0, costs);
      costs.note_step(rows, 1 + per_row * (rows - 1));
      count += rows > 1 ? 1 : 0;
    }
    return count;
  };
  CHECK(steps_with_drafts(1000, 1) < 50);
  steps_with_drafts(1000, 0.1);
  CHECK(steps_with_drafts(100, 0.1) == 50);
}

}  // namespace
}  // namespace egang::test
