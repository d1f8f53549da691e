// A vision tower's forward pass, as steps of waves for a gang to run.
//
// Like an encoder's input, a picture goes through one layer at a time, a slice of its rows in each
// step. A row is a patch, and the patches of one token follow each other.
#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "engine/model/model.hpp"
#include "engine/model/waves/plan.hpp"

namespace egang {

class TowerForward {
 public:
  // It has room for a picture of so many tokens. The tower must outlive it.
  TowerForward(const Model& tower, uint32_t slots, uint32_t most_tokens);

  // About what it commits once it has run such a picture.
  static uint64_t workspace_bytes(const ModelConfig& config, uint32_t slots, uint32_t most_tokens);

  // None of the following allocates.

  // The picture has a size that lay_out() gave. `embeddings` gets TowerConfig::outputs floats for
  // each token. Both must stay until it is done.
  void begin(PixelView picture, float* embeddings) noexcept;
  // The waves of the next step, valid until the next call, or none once the picture is done.
  std::span<const Wave> next_step() noexcept;
  // Of that step.
  Pace pace() const noexcept { return pace_; }
  // From 0 to 1, by the steps before that one.
  double share_done() const noexcept;

 private:
  Stage stage_of(uint32_t rows);
  void load_slice(uint32_t count);
  // The passes are an encoder's, and then one for the head.
  void plan_pass(const Stage& stage, uint32_t pass) const;
  void plan_patches(const Stage& stage) const;
  void plan_head(Stage stage) const;
  void read_patch(const Sight& place, uint32_t columns, float* out) const;
  void add_position(const Sight& place, float* scratch, float* stream) const;
  void merge_patches(uint32_t token, float* out) const;

  const ModelConfig& config_;
  const TowerConfig& tower_;
  const NeuralNetwork& network_;
  uint32_t slots_;
  Workspace work_;
  Plan plan_;
  std::array<std::array<float, 256>, 3> levels_{};  // by channel

  PixelView picture_;
  float* embeddings_ = nullptr;
  PictureSize grid_;  // in patches
  uint32_t patches_ = 0;
  uint32_t pass_ = 0;
  uint32_t next_row_ = 0;
  Pace pace_{.phase = Phase::kPrefill};
};

}  // namespace egang
