// Qwen3-Reranker and its kind: a chat model that is asked a question, and scored by how much
// likelier it finds "yes" than "no".
#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "engine/formats/safetensors.hpp"
#include "engine/model/import/recipe.hpp"

namespace egang {

// Its first files are those of any Qwen3, so only its name or its README's title tells.
bool is_named_reranker(const std::filesystem::path& folder, std::string_view name);

// Writes the question, from the model's own template if that has a place for a document.
void describe_rerank_template(const std::filesystem::path& folder, const std::string& instruction,
                              Recipe& recipe);

// Makes the head of the two answers' rows. `module` is the folder of the LogitScore that names
// them, or empty.
void add_answer_rows(const std::filesystem::path& folder, const std::filesystem::path& module,
                     Recipe& recipe, SafeTensors& sources);

}  // namespace egang
