#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "daemon/serving/continuation.hpp"
#include "daemon/serving/generation.hpp"
#include "daemon/serving/speculation/model_drafter.hpp"
#include "engine/model/forward.hpp"

namespace egang {

struct DraftSources {
  std::vector<std::unique_ptr<DraftSource>> sources{};
  std::unique_ptr<ModelDrafter> drafter{};
};

// One generation's way through the model: the prompt in parts, then in each step one token and the
// draft tokens that follow it. Every token is drawn from its own logits, and a draft token that
// equals it only has the next logits ready. Its noexcept functions are on the step's path.
class Sequence {
 public:
  // The state already holds the prompt's first `cached` tokens, which are not all of them.
  Sequence(Generation& generation, const Model& model, const Tokenizer& tokenizer,
           SequenceState& state, uint32_t cached = 0, DraftSources sources = {});

  Generation& generation() const { return generation_; }

  bool has_ended() const noexcept { return ending_.has_value(); }
  // Whether it has been cancelled, or is past its deadline.
  bool is_unwanted() const noexcept;
  void end_if_unwanted() noexcept;
  void fail() noexcept { ending_ = Ending::kFailed; }

  // The rows that it could run now.
  size_t pending() const noexcept { return tokens_.size() - computed_ - (leads_ ? 1 : 0); }
  // Each of those wants logits, and not only the last of the prompt.
  bool scores_rows() const noexcept {
    return is_prefilling() && generation_.request().scores_prompt;
  }
  // It has got to where the other choices of its prompt start from, and waits until they have that.
  bool is_paused() const noexcept { return leads_ && pending() == 0; }
  void resume() { leads_ = false; }
  bool is_prefilling() const noexcept { return steps_ == 0; }
  bool is_decoding() const noexcept { return !is_prefilling() && pending() == 1; }
  // Fills `rows` with the next ones: up to pending(), or that and all its draft tokens.
  void describe(std::span<Row> rows) const noexcept;
  // Those rows were left unfinished.
  void abandon_rows() noexcept { state_.abandon_batch(); }
  // Once so many have run. Their logits begin at this output, and it returns how many they had.
  uint32_t advance(size_t rows, const Forward& forward, uint32_t output) noexcept;
  uint32_t steps() const noexcept { return steps_; }

  // While it decodes: the best that its draft sources have, and it shows the text to its draft.
  Draft find_draft() noexcept;
  ModelDrafter* drafter() const noexcept { return sources_.drafter.get(); }
  uint32_t room_for_draft() const noexcept;
  // For the next step, and no more than it has room for.
  void take_draft(const Draft& draft) noexcept { draft_ = draft; }
  uint32_t draft() const noexcept { return draft_.size(); }
  uint32_t accepted() const noexcept { return accepted_; }

  std::span<const Token> text() const { return tokens_; }
  // What the state has been given.
  std::span<const Token> computed() const { return std::span(tokens_).first(computed_); }

  // After each run of the gang that it took part in.
  void note_run(JobReport report, uint32_t batch);
  GenerationResult result() const;

 private:
  void step(const Forward& forward, uint32_t output) noexcept;
  uint32_t verify_draft(const Forward& forward, uint32_t output) noexcept;
  void aim() noexcept;

  Generation& generation_;
  SequenceState& state_;
  std::unique_ptr<Continuation> continuation_;
  std::vector<Token> tokens_;  // by position
  DraftSources sources_;
  Draft draft_;
  uint32_t drafted_ = 0;
  uint32_t accepted_ = 0;
  uint32_t cached_;
  uint32_t computed_;
  bool leads_;
  uint32_t steps_ = 0;
  uint32_t batch_ = 0;
  LogitsHash hash_;
  JobReport report_;
  std::optional<Ending> ending_;
  Clock::time_point started_ = Clock::now();
  Clock::time_point first_step_;
  Clock::time_point last_step_;
};

}  // namespace egang
