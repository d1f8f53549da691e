#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "daemon/serving/cache/prefix_cache.hpp"
#include "engine/model/forward.hpp"
#include "engine/sampling/drafts/odds.hpp"

namespace egang {

// One sequence's way through the draft model. Each pass of that model adds one draft token, once it
// has caught up with the text. Its noexcept functions are on the step's path.
class ModelDrafter {
 public:
  // A draft token is below `vocabulary_size`, which is the served model's.
  ModelDrafter(Prefix found, uint32_t vocabulary_size);

  // Before each step. The text must last until the next call.
  void follow(std::span<const Token> text) noexcept;
  const Draft& draft() const noexcept { return draft_; }
  // Of a draft token that it has yet to make.
  float usual_chance() const noexcept { return usual_.chance(); }

  // The rows that it needs for another draft token, or 0 if it can make none.
  size_t pending() const noexcept;
  // Fills `rows`, of which there are at most pending(), with the next ones.
  void describe(std::span<Row> rows) const noexcept;
  // Once so many have run. Their logits would be this output, and it returns whether they had any.
  bool advance(size_t rows, const Forward& forward, uint32_t output) noexcept;
  // Those rows were refused or left unfinished. It draft tokens no more.
  void give_up() noexcept;

  // Between two jobs: gives addresses to the positions up to `end`.
  void map(uint32_t end);

  // For the cache: the state, and how much of the text that has been given.
  Prefix release() { return {std::move(state_), given_}; }

 private:
  std::unique_ptr<SequenceState> state_;
  uint32_t vocabulary_size_;
  uint32_t given_;
  std::span<const Token> text_;
  Draft draft_;
  Odds odds_;
  Record usual_;
  bool has_given_up_ = false;
};

}  // namespace egang
