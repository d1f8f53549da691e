// An encoder's forward pass, as steps of waves for a gang to run.
//
// Inputs are packed end to end, with no padding. A row needs the keys and values of its whole
// input, so the pack goes through one layer at a time, and a step takes one slice of its rows
// through one layer. That keeps a step short, however long an input is.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/model/model.hpp"
#include "engine/model/waves/plan.hpp"

namespace egang {

// For one slice. Pass n finishes layer n - 1 and begins layer n.
void plan_encoder_pass(const Stage& stage, const NeuralNetwork& network, uint32_t pass);

struct EncoderInput {
  std::span<const uint32_t> tokens;
  uint32_t second_at = UINT32_MAX;  // where the second text of a pair begins
};

class EncoderForward {
 public:
  // A pack has room for `capacity` tokens. The model is an encoder, and must outlive it.
  EncoderForward(const Model& model, uint32_t slots, uint32_t capacity);

  // About what it commits once it has run a full pack.
  static uint64_t workspace_bytes(const ModelConfig& config, uint32_t slots, uint32_t capacity);

  // None of the following allocates.

  // Begins a new pack.
  void clear() noexcept;
  // Whether the input could ever run: it is not empty or too long, and the model has its tokens.
  bool can_run(EncoderInput input) const noexcept;
  // Copies an input that can run. Returns false, and adds nothing, if the pack is full enough.
  bool add(EncoderInput input) noexcept;
  uint32_t rows() const noexcept { return rows_.size(); }

  // The waves of the pack's next step, valid until the next call, or none once it is done.
  std::span<const Wave> next_step() noexcept;
  // Of that step.
  Pace pace() const noexcept { return pace_; }
  // From 0 to 1, by the steps before that one.
  double share_done() const noexcept;

  // Once the pack is done: EncoderConfig::outputs values for each input, not yet normalized.
  std::span<const float> output(uint32_t input) const noexcept;

 private:
  void plan_pass(const Stage& stage, uint32_t pass) const;
  void plan_gathering(const Stage& stage) const;
  void plan_sums(const Stage& stage) const;
  void plan_head(Stage stage) const;
  Stage load_slice();
  Stage load_pooled_rows();
  Stage stage_of(uint32_t rows);
  uint32_t pooled_row(uint32_t input) const;

  const ModelConfig& config_;
  const NeuralNetwork& network_;
  uint32_t slots_;
  uint32_t capacity_;
  Workspace work_;
  Table<float> pooled_;
  Table<float> outputs_;
  Plan plan_;

  std::vector<Row> rows_;
  std::vector<uint32_t> first_rows_;  // of each input
  uint32_t next_slot_ = 0;
  uint32_t pass_ = 0;
  uint32_t next_row_ = 0;
  Pace pace_{.phase = Phase::kPrefill};
};

}  // namespace egang
