#include "engine/model/architectures/architecture.hpp"

#include <fmt/format.h>

#include <array>
#include <vector>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr auto kArchitectures = std::to_array<Architecture>({
    {"llama", build_llama},
    {"qwen2", build_qwen2},
    {"qwen3", build_qwen3},
    {"gpt2", build_gpt2},
    {"qwen3moe", build_qwen3moe},
    {"qwen35", build_qwen35},
    {"qwen35moe", build_qwen35moe},
    {"gemma3", build_gemma3},
    {"gemma4", build_gemma4},
    {"phi3", build_phi3},
    {"gpt-oss", build_gpt_oss},
    {"lfm2", build_lfm2},
    {"granite", build_granite},
    {"smollm3", build_smollm3},
    {"mistral3", build_mistral3},
    {"bert", build_bert},
    {"nomic-bert", build_nomic_bert},
    {"gemma-embedding", build_gemma_embedding},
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
  if (name == "clip") {
    throw Error("{} is a vision tower. Name the model that it belongs to, and this with --mmproj.",
                file.path());
  }
  throw Error("{} has the unsupported architecture {:?}. Supported architectures: {}.", file.path(),
              name.substr(0, 80), fmt::join(names, ", "));
}

}  // namespace egang
