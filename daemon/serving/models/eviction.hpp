// Which model to unload when memory is short.
#pragma once

#include <algorithm>
#include <optional>
#include <span>
#include <tuple>

#include "daemon/serving/models/model_info.hpp"
#include "engine/gang/bell.hpp"

namespace egang {

// A loaded model, as seen by whoever needs the memory.
struct ResidentModel {
  // What its requests are doing. Each level protects it more than the one before.
  enum class Demand : uint8_t {
    kIdle,
    kQueued,   // requests wait for it, and all of them come after the one that needs the memory
    kAwaited,  // one comes before that, or has waited for this very load
    kRunning,
  };

  ModelId id = 0;
  bool is_kept = false;
  Demand demand = Demand::kIdle;
  Clock::time_point last_used{};
};

// Of the models that are in no more demand than `most`: the least wanted, and of those the one that
// was used longest ago. A kept model is never chosen.
inline std::optional<ModelId> choose_eviction(std::span<const ResidentModel> models,
                                              ResidentModel::Demand most) {
  const auto chosen = std::ranges::min_element(models, {}, [](const ResidentModel& model) {
    return std::tuple(model.is_kept, model.demand, model.last_used);
  });
  return chosen != models.end() && !chosen->is_kept && chosen->demand <= most
             ? std::optional(chosen->id)
             : std::nullopt;
}

}  // namespace egang
