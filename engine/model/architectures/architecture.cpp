#include "engine/model/architectures/architecture.hpp"

#include <fmt/format.h>

#include <array>
#include <vector>

#include "shared/error.hpp"

namespace egang {
namespace {

constexpr auto kArchitectures = std::to_array<Architecture>({
    {.name = "llama", .load = load_llama},
    {.name = "qwen2", .load = load_qwen2},
    {.name = "qwen3", .load = load_qwen3},
    {.name = "gpt2",
     .load = load_gpt2,
     .epsilon_key = "attention.layer_norm_epsilon",
     .learned_positions = true},
});

}  // namespace

const Architecture& architecture_of(const GgufFile& file) {
  const std::string_view name = file.get_string("general.architecture");
  std::vector<std::string_view> names;
  for (const Architecture& architecture : kArchitectures) {
    if (architecture.name == name) {
      return architecture;
    }
    names.push_back(architecture.name);
  }
  throw Error("{} has the unsupported architecture {:?}. Supported architectures: {}.", file.path(),
              name.substr(0, 80), fmt::join(names, ", "));
}

void load_embedding_and_head(const ModelConfig& config, WeightLoader& loader, Weights& weights) {
  weights.embedding = loader.matrix("token_embd", config.hidden_size, config.vocabulary_size);
  weights.head = loader.has("output.weight")
                     ? loader.matrix("output", config.hidden_size, config.vocabulary_size)
                     : weights.embedding;
}

}  // namespace egang
