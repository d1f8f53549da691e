// Writes a Transformers model's vision tower as an mmproj file, with llama.cpp's names.
#pragma once

#include <array>
#include <filesystem>

#include "shared/utilities/progress.hpp"

namespace egang {

constexpr const char* kProcessorFile = "processor_config.json";
constexpr const char* kPreprocessorFile = "preprocessor_config.json";
constexpr const char* kProcessorTemplateFile = "chat_template.json";
constexpr std::array kProcessorFiles = {kProcessorFile, kPreprocessorFile, kProcessorTemplateFile};

// Whether it is of a family whose tower we run, and has its processor's settings. It needs no
// weights.
bool has_tower(const std::filesystem::path& folder);

// As import_model(), with no type.
void import_tower(const std::filesystem::path& folder, const std::filesystem::path& output,
                  const Progress& progress = {});

}  // namespace egang
