// What Ollama has stored. It is only ever read.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace egang {

// As `ollama list` shows them.
std::vector<std::string> ollama_names();

// The GGUF file of [[HOST/]NAMESPACE/]NAME[:TAG]. Throws Error with the cause.
std::filesystem::path ollama_model(const std::string& name);

// A JSON object with its stored "system" message and "parameters", either of which may be empty,
// and the path of its "projector" if it has one.
std::string ollama_settings(const std::string& name);

}  // namespace egang
