// A model's vision tower, as far as its header tells.
#pragma once

#include <optional>
#include <string>

#include "daemon/serving/models/model_settings.hpp"
#include "engine/model/model.hpp"

namespace egang {

struct TowerInfo {
  // Whether the text model's RoPE knows a picture's rows and columns.
  bool has_axes() const { return config.tower.kind == TowerKind::kQwen35; }

  std::string path;
  std::string stamp;
  ModelConfig config;
  bool looks_ahead;      // the text model reads a picture in both directions, so in one step
  uint32_t most_tokens;  // of one picture
};

struct FoundTower {
  std::optional<TowerInfo> info{};
  std::string problem{};  // of a projector beside the model that cannot be used
};

// Throws Error if the settings name a projector that cannot be used.
FoundTower find_tower(const ModelSettings& settings, const ModelConfig& text);

}  // namespace egang
