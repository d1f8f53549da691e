// However a sequence's state is cut back, copied or interrupted, logits depend on the tokens alone.
#include <sys/mman.h>

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <memory>

#include "engine/model/network.hpp"
#include "tests/support/pins.hpp"

namespace egang::test {
namespace {

constexpr uint32_t kStateCapacity = 1500;

// One sequence under random treatment.
class Walk {
 public:
  Walk(const Model& model, uint32_t seed)
      : model_(model),
        random_(seed),
        state_(std::make_unique<SequenceState>(model, kStateCapacity)),
        forward_(model, {.max_batch = 512, .max_context = kStateCapacity}) {
    state_->select_rope(kStateCapacity);
  }

  // Returns how many positions it did not have to compute again.
  uint32_t take_a_turn() {
    const uint32_t kept = below(3) == 0 ? tokens_.size() : below(tokens_.size() + 1);
    uint32_t position = state_->resumable(std::min(kept, kStateCapacity - 1));
    const uint32_t reused = position;
    if (below(3) == 0 && position > 0) {
      auto copy = std::make_unique<SequenceState>(model_, kStateCapacity);
      REQUIRE(copy->fork_from(*state_, position));
      state_ = std::move(copy);
    }
    REQUIRE(state_->map(position, kStateCapacity));
    tokens_.resize(kept);
    for (uint32_t count = 1 + below(700); count > 0 && tokens_.size() < kStateCapacity; --count) {
      tokens_.push_back(below(kTinyVocabularySize));
    }
    const auto size = static_cast<uint32_t>(tokens_.size());
    state_->keep_checkpoints(position, std::array{below(size), below(size), size - below(2)});

    while (position < size) {
      const uint32_t count = std::min(size - position, 1 + below(below(2) == 0 ? 4 : 512));
      const std::span<const Wave> waves = forward_.plan(rows_from(position, count));
      REQUIRE_FALSE(waves.empty());
      if (below(12) == 0) {
        run_alone(waves.first(below(waves.size())));
        state_->abandon_step();
        tokens_.resize(position);
        return reused;
      }
      run_alone(waves);
      position += count;
    }
    const uint64_t digest = forward_.digest(0);
    CHECK(digest == fresh_digest());
    draft_a_few();
    return reused;
  }

 private:
  uint32_t below(size_t limit) { return random_() % limit; }

  // In one batch or in several. Some of them become part of the text.
  void draft_a_few() {
    const uint32_t first = tokens_.size();
    std::vector<Row> rows;
    for (uint32_t count = below(kMaxDraftTokens + 1);
         rows.size() < std::min(count, kStateCapacity - first);) {
      const auto index = static_cast<uint32_t>(rows.size());
      rows.push_back({state_.get(), below(kTinyVocabularySize), first + index, false,
                      static_cast<uint8_t>(index + 1)});
    }
    for (std::span<const Row> rest = rows; !rest.empty();) {
      const size_t count = 1 + below(rest.size());
      const std::span<const Wave> waves = forward_.plan(rest.first(count));
      REQUIRE_FALSE(waves.empty());
      run_alone(waves);
      rest = rest.subspan(count);
    }
    const uint32_t right = below(rows.size() + 1);
    state_->accept_draft(right);
    for (const Row& row : std::span(rows).first(right)) {
      tokens_.push_back(row.token);
    }
    CHECK(state_->resumable(tokens_.size()) == tokens_.size());
  }

  std::vector<Row> rows_from(uint32_t first, uint32_t count, SequenceState* state = nullptr) {
    std::vector<Row> rows;
    for (uint32_t position = first; position < first + count; ++position) {
      rows.push_back({state != nullptr ? state : state_.get(), tokens_[position], position,
                      position + 1 == tokens_.size()});
    }
    return rows;
  }

  uint64_t fresh_digest() {
    SequenceState fresh(model_, kStateCapacity);
    fresh.select_rope(kStateCapacity);
    for (uint32_t first = 0; first < tokens_.size(); first += 100) {
      run_alone(
          forward_.plan(rows_from(first, std::min<size_t>(100, tokens_.size() - first), &fresh)));
    }
    return forward_.digest(0);
  }

  const Model& model_;
  std::mt19937 random_;
  std::unique_ptr<SequenceState> state_;
  Forward forward_;
  std::vector<uint32_t> tokens_;
};

TEST_CASE(
    "A state that is cut back, copied, interrupted and drafted at gives the logits of a fresh "
    "one") {
  for (const auto& [name, options] : tiny_variants()) {
    if (options.shape.empty()) {
      continue;
    }
    CAPTURE(name);
    const auto model = load_tiny(options);
    Walk walk(*model, name.size());
    uint32_t reused = 0;
    for (int turn = 0; turn < (model->config().state.needs_checkpoints() ? 30 : 6); ++turn) {
      CAPTURE(turn);
      reused += walk.take_a_turn();
    }
    CHECK(reused > 0);
  }
}

TEST_CASE("A recurrent state goes on from its end or a checkpoint, and a ring from its window") {
  const auto fed = [](const Model& model) {
    auto state = std::make_unique<SequenceState>(model, kStateCapacity);
    state->keep_checkpoints(0, std::array{100U});
    Forward forward(model, {.max_context = kStateCapacity});
    for (uint32_t position = 0; position < 1000; ++position) {
      run_alone(forward.plan(std::array{Row{state.get(), 5, position, false}}));
    }
    CHECK(forward.plan(std::array{Row{state.get(), 5, 200, false}}).empty());
    return state;
  };
  const auto hybrid = load_tiny(tiny_variant("lfm2"));
  const auto recurrent = fed(*hybrid);
  CHECK(recurrent->resumable(1000) == 1000);
  CHECK(recurrent->resumable(999) == 100);
  CHECK(recurrent->resumable(99) == 0);

  // Its window is 16, and its ring has 640 positions.
  const auto windowed = load_tiny(tiny_variant("gpt-oss"));
  const auto ring = fed(*windowed);
  CHECK(ring->resumable(375) == 375);
  CHECK(ring->resumable(374) == 100);
}

TEST_CASE("A state's memory counts its recurrences and checkpoints, and a ring stops growing") {
  MemoryBudget budget(UINT32_MAX);
  const auto hybrid = load_tiny(tiny_variant("qwen35moe"));
  {
    SequenceState state(*hybrid, kStateCapacity, &budget);
    // Four heads of 32 by 32, and three earlier positions of 256 channels.
    constexpr size_t kRecurrentBytes = (4 * 32 * 32 + 3 * 256) * sizeof(float);
    REQUIRE(state.claim(0, 0));
    CHECK(budget.used() == kRecurrentBytes);
    state.keep_checkpoints(0, std::array{1U, 2U});
    CHECK(budget.used() == 3 * kRecurrentBytes);
  }
  CHECK(budget.used() == 0);

  const auto windowed = load_tiny(tiny_variant("phi3"));
  SequenceState rings(*windowed, 4096, &budget);
  REQUIRE(rings.claim(0, 4096));
  CHECK(budget.used() == 2 * 2 * 640 * 32 * sizeof(uint16_t));
}

TEST_CASE("Of mappings that lie side by side, each goes back to the kernel alone") {
  constexpr size_t kBytes = (size_t{3} << 19) + 100;
  std::vector<Mapping> parts = Mapping::side_by_side(3, kBytes);
  std::vector<std::byte*> starts;
  for (const Mapping& part : parts) {
    std::fill_n(part.data(), kBytes, std::byte{7});
    starts.push_back(part.data());
  }
  const auto is_mapped = [&](size_t index) { return msync(starts[index], kBytes, MS_ASYNC) == 0; };
  parts[1] = {};
  CHECK_FALSE(is_mapped(1));
  CHECK(std::count(starts[0], starts[0] + kBytes, std::byte{7}) == kBytes);
  CHECK(std::count(starts[2], starts[2] + kBytes, std::byte{7}) == kBytes);
  parts.clear();
  CHECK_FALSE(is_mapped(0));
  CHECK_FALSE(is_mapped(2));
}

TEST_CASE("Pages are counted as they fill, shared by a fork, and copied before a write") {
  const auto model = load_tiny(tiny_variant("q4_0"));
  const size_t page = model->config().state.bytes_for(kPositionsPerPage);
  MemoryBudget budget(4 * page);
  Forward forward(*model, {.max_context = kStateCapacity});
  const auto feed = [&](SequenceState& state, uint32_t position, uint32_t token) {
    REQUIRE(state.map(position, kStateCapacity));
    REQUIRE(state.claim(position, position + 1));
    run_alone(forward.plan(std::array{Row{&state, token, position, true}}));
    return forward.digest(0);
  };
  SequenceState first(*model, kStateCapacity, &budget);
  REQUIRE(first.map(0, kStateCapacity));
  CHECK(budget.used() == 0);
  uint64_t digest = 0;
  for (uint32_t position = 0; position < 3 * kPositionsPerPage; ++position) {
    digest = feed(first, position, 5);
  }
  CHECK(budget.used() == 3 * page);

  {
    SequenceState second(*model, kStateCapacity, &budget);
    REQUIRE(second.fork_from(first, 2 * kPositionsPerPage + 120));
    CHECK(budget.used() == 3 * page);
    CHECK(forward.plan(std::array{Row{&second, 6, 2 * kPositionsPerPage + 120, true}}).empty());
    feed(second, 2 * kPositionsPerPage + 120, 6);
    CHECK(budget.used() == 4 * page);
    CHECK_FALSE(second.claim(3 * kPositionsPerPage, 3 * kPositionsPerPage + 1));
  }
  CHECK(budget.used() == 3 * page);
  CHECK(feed(first, 3 * kPositionsPerPage - 1, 5) == digest);
}

}  // namespace
}  // namespace egang::test
