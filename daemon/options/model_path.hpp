// From MODEL, as a user names it, to a GGUF file.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "daemon/options/egang_pull.hpp"

namespace egang {

constexpr std::string_view kOllamaScheme = "ollama:";

struct StoredModel {
  std::string source;  // as `egang models` has it
  std::string name;    // the short one. It and the path are empty until the model is imported
  std::string path;
  uint64_t bytes;
  std::string problem;  // why it cannot run, if so
};

// Throws Error if egang-pull fails.
std::vector<StoredModel> stored_models();

// Whether it is neither a file nor a name with a scheme.
bool may_be_short_name(const std::string& model);
// For a stored model's short name, the one that `egang models` has. Any other stays as it is.
std::string full_name(const std::string& model);

// Downloads or imports the model if it is not in the cache. Throws Error with the cause.
std::string model_path(const std::string& model, const std::string& type = "",
                       Network network = Network::kAllowed);

// The same, but it always asks the hub for the current files.
std::string pull_model(const std::string& model, const std::string& type);

}  // namespace egang
