#pragma once

#include <array>
#include <cstdint>
#include <filesystem>
#include <string_view>

#include "engine/formats/gguf.hpp"
#include "engine/formats/safetensors.hpp"
#include "shared/utilities/progress.hpp"

namespace egang {

// Raise it whenever the same sources would give another file. Older imports are then made again.
constexpr uint32_t kImporterVersion = 2;
// Version 1 did not write this key.
constexpr const char* kImporterVersionKey = "egang.import.version";

// What an import reads beside the weights. A folder needs the first so many of them.
constexpr size_t kRequiredFiles = 2;
constexpr const char* kGenerationFile = "generation_config.json";
constexpr const char* kToolTemplateFile = "additional_chat_templates/tool_use.jinja";
constexpr std::array kImportedFiles = {
    "config.json",   "tokenizer.json",  "tokenizer_config.json",       "chat_template.jinja",
    kGenerationFile, kToolTemplateFile, "model.safetensors.index.json"};

// Throws Error unless config.json, and tokenizer.json if it is there, can be imported.
void require_importable(const std::filesystem::path& folder);

// The header that an import would write, from the headers of the weights. Throws Error as the
// import would.
GgufFile imported_header(const std::filesystem::path& folder, const SafeTensors& sources,
                         std::string name);

// Writes a Transformers model as a GGUF file. BF16 matrices stay as they are, and the others become
// F16, unless `type` is one of kQuantizedTypes. Throws Error, naming the cause, and then leaves
// `output` as it was.
void import_model(const std::filesystem::path& folder, const std::filesystem::path& output,
                  std::string_view type = "", const Progress& progress = {});

// Makes the same file from one that was imported with no type.
void quantize_import(const std::filesystem::path& imported, const std::filesystem::path& output,
                     std::string_view type, const Progress& progress = {});

}  // namespace egang
