// What a Transformers folder says of how its model is to answer.
#pragma once

#include <cstdint>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <vector>

#include "engine/formats/gguf_writer.hpp"

namespace egang {

// The end tokens in config.json and generation_config.json. Each may have one, or a list.
std::vector<int32_t> listed_ends(const std::filesystem::path& folder, const nlohmann::json& config,
                                 uint32_t vocabulary_size);

// The chat templates, the recommended sampling, and the tokens that must not be drawn.
void import_generation(const std::filesystem::path& folder, const nlohmann::json& config,
                       uint32_t vocabulary_size, GgufWriter& writer);

}  // namespace egang
