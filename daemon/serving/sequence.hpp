#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "daemon/serving/continuation.hpp"
#include "daemon/serving/pictures/picture_rows.hpp"
#include "daemon/serving/speculation/model_drafter.hpp"
#include "daemon/serving/work.hpp"
#include "engine/model/forward.hpp"

namespace egang {

using DraftSources = std::vector<std::unique_ptr<DraftSource>>;

// One generation's way through the model: the prompt in parts, then in each step one token and the
// draft tokens that follow it. Every token is drawn from its own logits; a draft token that equals
// it only has the next logits ready.
//
// It can give up its state between two steps, and compute it again later from its tokens. That
// changes no result. Its noexcept functions are on the step's path.
class Sequence final : public Work {
 public:
  // The generation must outlive it.
  Sequence(Generation& generation, DraftSources sources);

  // The prompt and what has been drawn.
  std::span<const Token> text() const { return tokens_; }
  // What the state has been given.
  std::span<const Token> computed() const { return std::span(tokens_).first(computed_); }
  // The first tokens that another's state may hold for it. It needs the logits of the others.
  std::span<const Token> reusable() const;

  // It must have a state to run.
  SequenceState* state() const noexcept { return state_.get(); }
  void attach(Prefix prefix);
  Prefix detach();
  // Between two jobs: gives addresses to the positions that it may soon write. Returns false if the
  // budget has no room.
  bool map();
  // Reserves the memory for its next so many rows, or all that it has.
  bool claim(uint32_t rows) noexcept;
  // What it has yet to reserve, to compute all its tokens.
  uint64_t missing_bytes() const;

  // Other sequences want to share its first so many tokens, so it halts there until they have.
  void halt_at(uint32_t length) { halt_ = length; }
  uint32_t halt() const { return halt_; }
  // It has logits, and its grammar's mask is late. Once that is ready, call take_held_logits().
  bool awaits_mask() const noexcept { return held_best_.has_value(); }
  void take_held_logits() noexcept;

  PictureRows& pictures() { return pictures_; }
  const PictureRows& pictures() const noexcept { return pictures_; }
  bool lacks_pictures() const noexcept { return pictures_.first_lacking(computed_) != UINT32_MAX; }
  // The tower has encoded so many tokens' tiles for it.
  void note_seen(uint32_t tokens);

  // The rows that it could run now.
  size_t pending() const noexcept {
    return std::min<size_t>({tokens_.size(), halt_, pictures_.first_lacking(computed_)}) -
           computed_;
  }
  // Each of those wants logits, and not only the last of the prompt.
  bool scores_rows() const noexcept {
    return is_prefilling() && generation().request().answer().scores_prompt;
  }
  bool is_prefilling() const noexcept { return steps_ == 0; }
  bool is_decoding() const noexcept { return !is_prefilling() && computed_ + 1 == tokens_.size(); }
  // Fills `rows` with the next ones: up to pending(), or that and all its draft tokens.
  void describe(std::span<Row> rows) const noexcept;
  // Those rows were left unfinished.
  void abandon_rows() noexcept { state_->abandon_step(); }
  // Once so many have run. Their logits begin at this output, and it returns how many they had.
  uint32_t advance(size_t rows, const Forward& forward, uint32_t output) noexcept;
  // How many logits it has taken.
  uint32_t steps() const noexcept { return steps_; }

  // While it decodes: the best draft that its sources have. It shows the text to its drafter too.
  Draft find_draft() noexcept;
  ModelDrafter* drafter() const noexcept { return drafter_.get(); }
  void set_drafter(std::unique_ptr<ModelDrafter> drafter) { drafter_ = std::move(drafter); }
  uint32_t room_for_draft() const noexcept;
  // For the next step. It keeps none of it if there is no memory for it.
  void take_draft(const Draft& draft) noexcept;
  uint32_t draft_size() const noexcept { return draft_.size(); }
  uint32_t accepted() const noexcept { return accepted_; }

  GenerationResult result() const override;

 private:
  void take_output(const Forward& forward, uint32_t output) noexcept;
  void take_logits(Logits logits) noexcept;
  uint32_t verify_draft(const Forward& forward, uint32_t output) noexcept;
  void choose_next_position() noexcept;

  std::vector<Token> tokens_;  // by position
  PictureRows pictures_;
  std::unique_ptr<SequenceState> state_;
  uint32_t computed_ = 0;
  uint32_t halt_ = UINT32_MAX;
  std::unique_ptr<Continuation> continuation_;
  std::unique_ptr<float[]> held_logits_;
  std::optional<Token> held_best_;

  DraftSources sources_;
  std::unique_ptr<ModelDrafter> drafter_;
  Draft draft_;

  LogitsHash hash_;
  uint32_t steps_ = 0;
  uint32_t cached_ = 0;
  uint32_t seen_ = 0;
  uint32_t drafted_ = 0;
  uint32_t accepted_ = 0;
  Clock::time_point last_seen_;
  Clock::time_point first_step_;
  Clock::time_point last_step_;
};

}  // namespace egang
