// From MODEL, as a user names it, to a GGUF file. The work is done by egang-pull, so that the other
// programs link no network library.
#pragma once

#include <string>

namespace egang {

// Downloads or imports the model if it is not in the cache. Throws Error with the cause.
std::string model_path(const std::string& model, const std::string& type = "");

// The same, but it always asks the hub for the current files.
std::string pull_model(const std::string& model, const std::string& type);

// What egang-pull prints in one of its modes. Throws Error with the cause of its failure.
std::string ask_egang_pull(const char* mode, const std::string& model = "",
                           const std::string& type = "");

}  // namespace egang
