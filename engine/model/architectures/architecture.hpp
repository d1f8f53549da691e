#pragma once

#include <string_view>

#include "engine/model/gguf.hpp"
#include "engine/model/model.hpp"
#include "engine/model/weight_loader.hpp"
#include "engine/model/weights.hpp"

namespace egang {

// Says which of a file's tensors plays which part in the forward pass.
struct Architecture {
  std::string_view name;  // as general.architecture has it
  Weights (*load)(const ModelConfig& config, WeightLoader& loader);
};

// Throws Error, with the supported names, for any other.
const Architecture& architecture_of(const GgufFile& file);

Weights load_llama(const ModelConfig& config, WeightLoader& loader);

}  // namespace egang
