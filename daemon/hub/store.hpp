// The model cache. docs/models.md has its layout.
#pragma once

#include <filesystem>
#include <string>

namespace egang {

// The GGUF file for hf:OWNER/REPO[/FILE] or for a folder of safetensors. Unless `fresh`, a model
// that is in the cache needs no network. Throws Error with the cause.
std::filesystem::path store_model(const std::string& model, bool fresh);

}  // namespace egang
