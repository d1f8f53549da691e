// Options that egangd and egang share.
#pragma once

#include <string>

#include "daemon/serving/generator.hpp"
#include "daemon/serving/served_model.hpp"
#include "shared/utilities/command_line.hpp"

namespace egang {

constexpr OptionName kModelOption = {
    "-m,--model", "MODEL", "A GGUF file, hf:OWNER/REPO[:TYPE], FOLDER[:TYPE] or ollama:NAME"};

void add_model_option(Command command, std::string& path);
// All else that `run` and `chat` take to load a model.
void add_in_process_options(Command command, ModelSettings& model, GeneratorOptions& generator);
void add_socket_option(Command command, std::string& path);
void add_context_option(Command command, ModelSettings& model);
void add_chat_options(Command command, ModelSettings& model);
void add_gang_options(Command command, ModelSettings& model, GeneratorOptions& generator);
void add_speculation_options(Command command, ModelSettings& model, GeneratorOptions& generator);

// Reads the template's file, and turns each MODEL into the path of a GGUF file, which may take a
// download.
void read_model_files(ModelSettings& model, const GeneratorOptions& generator);

}  // namespace egang
