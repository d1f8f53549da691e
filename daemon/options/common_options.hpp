// Options that egangd and egang share.
#pragma once

#include <string>

#include "daemon/options/model_path.hpp"
#include "daemon/serving/engine.hpp"
#include "shared/utilities/command_line.hpp"

namespace egang {

constexpr OptionName kModelOption = {
    "-m,--model", "MODEL", "A GGUF file, hf:OWNER/REPO[:TYPE], FOLDER[:TYPE] or ollama:NAME"};

void add_model_option(Command command, std::string& path);
// All else that `run` and `chat` take to load a model.
void add_in_process_options(Command command, ModelSettings& model, EngineOptions& engine);
void add_socket_option(Command command, std::string& path);
void add_context_option(Command command, ModelSettings& model);
void add_chat_options(Command command, ModelSettings& model);
void add_gang_options(Command command, EngineOptions& engine);
void add_picture_options(Command command, ModelSettings& model);
void add_speculation_options(Command command, ModelSettings& model, EngineOptions& engine);

// Checks that the options go together, and reads the template's file.
void read_shared_settings(ModelSettings& model, const EngineOptions& engine);
// Turns the model's source and its draft's into the paths of GGUF files, which may take an import.
void locate_model(ModelSettings& model, Network network);

// An engine in this process, with this one model loaded.
std::unique_ptr<Engine> engine_for(ModelSettings model, EngineOptions options);

}  // namespace egang
