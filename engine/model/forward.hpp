// The forward pass, as a list of waves for a gang to run.
#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "engine/gang/wave.hpp"
#include "engine/model/logits_hash.hpp"
#include "engine/model/model.hpp"
#include "engine/model/state/sequence_state.hpp"

namespace egang {

struct ForwardOptions {
  uint32_t slots = 1;           // Gang::slots()
  uint32_t max_batch = 128;     // rows in one plan, up to 512
  uint32_t max_context = 2048;  // every position is below this
  uint32_t max_outputs = 1;     // rows in one plan that want logits
};

// Where a row of an encoder stands among the inputs that are packed together.
struct PackedPlace {
  uint32_t first_slot = 0;  // of its input's keys and values; a multiple of kLanes
  uint32_t length = 0;      // of its input
  uint16_t input = 0;
  bool is_second = false;  // it is in the second text of a pair
};

// What pictures change about a row. Its RoPE position is its slot less `lag`, plus `down` or
// `across` for the pairs that turn by those.
struct Sight {
  const float* embedding = nullptr;  // in place of the token's
  uint32_t lag = 0;
  uint16_t down = 0;
  uint16_t across = 0;
  // In sliding layers it also sees so many later slots, which are in the same batch.
  uint32_t ahead = 0;
};

// One token of one sequence. A row of an encoder has no state.
struct Row {
  SequenceState* state;
  uint32_t token;
  uint32_t position;  // its slot in the state
  bool wants_logits;
  // 0 for a token that is certain. The draft tokens that follow the last of those count from 1, in
  // the same batch or in later ones. The state keeps them only by SequenceState::accept_draft().
  uint8_t draft_index = 0;
  PackedPlace packed{};
  Sight sight{};
};

class Forward {
 public:
  // The model must outlive it. Throws Error for an encoder, or for options out of range.
  Forward(const Model& model, ForwardOptions options);
  Forward(const Forward&) = delete;
  Forward& operator=(const Forward&) = delete;
  ~Forward();

  // About what it commits once it has run its largest steps.
  static uint64_t workspace_bytes(const ModelConfig& config, const ForwardOptions& options);

  const ForwardOptions& options() const;

  // Returns the waves that compute these rows, valid until the next call. It copies the rows, and
  // does not allocate. Rows of several sequences may share a batch; a sequence's rows must
  // follow one another from a position that its state can resume at.
  // Returns no waves if there are no rows, or if one breaks a limit of the options, its state or
  // the model: the caller checks those first, where it can report them.
  std::span<const Wave> plan(std::span<const Row> rows) noexcept;

  // What the gang's width controller needs to know of these rows.
  Pace pace_of(std::span<const Row> rows) const noexcept;

  // Once the waves have run: the results of the rows that wanted logits, counted in their order.
  std::span<const float> logits(uint32_t output) const noexcept;
  // The merged digests of the slices of logits(output). It takes well under a microsecond.
  uint64_t digest(uint32_t output) const noexcept;
  // The token with the highest logit, the lowest on a tie. As quick as digest().
  uint32_t best_token(uint32_t output) const noexcept;

  // About what one of the last plan's waves reads from memory.
  uint64_t bytes_of_wave(size_t index) const noexcept;

  // Over all batches of more than a few rows so far, the mean share of a layer's experts that one
  // read. 0 for a model that has none.
  double share_of_experts_read() const noexcept;

 private:
  class Planner;
  std::unique_ptr<Planner> planner_;
};

}  // namespace egang
