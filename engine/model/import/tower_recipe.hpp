// How one family's tower is described and named in an mmproj file.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "engine/model/import/recipe.hpp"

namespace egang {

struct TowerRecipe {
  // Keys follow "clip.vision.".
  void set(const std::string& key, uint32_t value) {
    metadata.set_integer("clip.vision." + key, value);
  }

  SourceConfig vision;
  SourceConfig text;
  SourceConfig whole;
  SourceConfig processor;  // the part for pictures
  GgufWriter metadata{};

  // The tower's tensors begin with one of these, after "model.".
  std::vector<std::string> roots{};
  std::string layers{};  // what comes between a root and a layer's number
  // By what follows the root or the number, without a last part such as ".weight" if it has one.
  std::map<std::string, std::string> names{};
  uint32_t patch = 0;
  uint32_t frames = 1;             // of a patch
  bool has_channels_last = false;  // in a patch
};

void describe_idefics3_tower(TowerRecipe& recipe);
void describe_qwen35_tower(TowerRecipe& recipe);
void describe_gemma4_tower(TowerRecipe& recipe);

}  // namespace egang
