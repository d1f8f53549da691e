#include "daemon/serving/models/tower_info.hpp"

#include <algorithm>

#include "engine/formats/gguf_parts.hpp"
#include "engine/formats/projector_file.hpp"
#include "engine/pictures/layout.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

bool is_tower_for(const TowerConfig& tower, const ModelConfig& text) {
  const std::string_view family = tower.kind == TowerKind::kQwen35   ? "qwen35"
                                  : tower.kind == TowerKind::kGemma4 ? "gemma4"
                                                                     : "llama";
  return text.architecture.starts_with(family) && !text.is_encoder() &&
         tower.outputs == text.hidden_size;
}

TowerInfo read_tower(const std::string& path, const ModelSettings& settings,
                     const ModelConfig& text) {
  // It leaves a row of the batch for each other request.
  constexpr uint32_t kMostTokensInOneStep = 280;
  const GgufFile file(path);
  ModelConfig config = Model::check(GgufParts(file), Role::kTower);
  const TowerConfig& tower = config.tower;
  if (!is_tower_for(tower, text)) {
    throw Error("{} is the projector of another model than {}.", path, settings.path);
  }
  // Of the published models, the two that read causally are those with per-layer embeddings.
  const bool looks_ahead =
      tower.kind == TowerKind::kGemma4 && tower.looks_ahead.value_or(!text.has_layer_inputs);
  const uint32_t wanted = settings.picture_tokens.value_or(usual_picture_tokens(tower));
  return {.path = path,
          .stamp = file.stamp(),
          .config = std::move(config),
          .looks_ahead = looks_ahead,
          .most_tokens = looks_ahead ? std::min(wanted, kMostTokensInOneStep) : wanted};
}

}  // namespace

FoundTower find_tower(const ModelSettings& settings, const ModelConfig& text) {
  if (settings.projector_path) {
    return {read_tower(*settings.projector_path, settings, text)};
  }
  const std::optional<std::string> path =
      settings.stored_projector ? settings.stored_projector : projector_beside(settings.path);
  try {
    return {path ? std::optional(read_tower(*path, settings, text)) : std::nullopt};
  } catch (const Error& error) {
    return {.problem = error.what()};
  }
}

}  // namespace egang
