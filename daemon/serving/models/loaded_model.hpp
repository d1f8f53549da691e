#pragma once

#include <memory>
#include <optional>

#include "daemon/serving/models/model_info.hpp"
#include "daemon/serving/models/tower_slot.hpp"
#include "engine/gang/steering.hpp"
#include "engine/model/encoder_forward.hpp"
#include "engine/model/forward.hpp"
#include "engine/sampling/drafts/row_costs.hpp"

namespace egang {

// A model's weights, and what the engine learns as it runs them. One thread loads it, and from then
// on only the batch scheduler's uses it.
class LoadedModel {
 public:
  // `memory` has the footprint's loaded bytes. Throws Error if the file cannot be read, or is no
  // longer the one whose header was.
  LoadedModel(std::shared_ptr<const ModelInfo> info, Reservation memory, const Progress& progress);

  const ModelInfo& info() const { return *info_; }
  const Model& model() const { return model_; }
  const Model* draft() const { return draft_ ? &*draft_ : nullptr; }

  // An encoder has the second, and any other model the first.
  Forward& forward() { return *forward_; }
  EncoderForward& pack() { return *pack_; }
  Forward* draft_forward() { return draft_forward_ ? &*draft_forward_ : nullptr; }
  TowerSlot& tower() { return tower_; }
  RowCosts& row_costs() { return row_costs_; }
  const std::shared_ptr<Steering>& steering() const { return steering_; }

 private:
  std::shared_ptr<const ModelInfo> info_;
  Reservation memory_;
  Model model_;
  std::unique_ptr<Forward> forward_;
  std::unique_ptr<EncoderForward> pack_;
  std::optional<Model> draft_;
  std::optional<Forward> draft_forward_;
  TowerSlot tower_;
  RowCosts row_costs_;
  std::shared_ptr<Steering> steering_ = std::make_shared<Steering>();
};

}  // namespace egang
