// What makes a transformer an embedder or a reranker: the modules that sentence-transformers runs
// after it, its prompts, and its length limit.
#pragma once

#include <filesystem>
#include <string_view>
#include <vector>

#include "engine/formats/safetensors.hpp"
#include "engine/model/import/recipe.hpp"

namespace egang {

constexpr const char* kModulesFile = "modules.json";

// Whether describe_pipeline() may read a file with this path inside a model's folder.
bool is_pipeline_file(const std::filesystem::path& path);
// Those that a folder has.
std::vector<std::filesystem::path> pipeline_files(const std::filesystem::path& folder);

// Adds an encoder's keys to the recipe, and the tensors of its head to `sources`. Returns false for
// a model that generates text. `name` is the model's own. Throws Error for a step that we would not
// compute as its publisher does, and for an encoder whose files do not say what those steps are.
bool describe_pipeline(const std::filesystem::path& folder, std::string_view name, Recipe& recipe,
                       SafeTensors& sources);

}  // namespace egang
