#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <optional>
#include <string>

#include "shared/utilities/ordered_json.hpp"

namespace egang {

// Whether thoughts are set apart from the text.
enum class ReasoningFormat : uint8_t { kAuto, kSplit, kInline };

enum class ModelOrigin : uint8_t { kCommandLine, kConfigFile, kStore };

// What the owner says of one model, with options or in the config file.
struct ModelSettings {
  std::string source{};  // MODEL, as the owner wrote it
  std::string path{};    // of the GGUF file. Empty until that has been looked for
  std::string name{};    // in place of the file's
  ModelOrigin origin = ModelOrigin::kCommandLine;
  bool is_kept = false;       // it loads at the start, and stays loaded
  uint64_t stored_bytes = 0;  // of a stored model's files
  std::string problem{};      // why its file could not be had, if so

  uint32_t context = 0;            // 0 takes the model's own
  bool is_context_shared = false;  // it is meant for several models, so a smaller one keeps its own
  std::string chat_format = "auto";
  std::optional<std::string> template_file{};
  std::string template_source{};  // what that holds
  std::optional<std::string> draft_path{};
  std::optional<std::string> projector_path{};  // in place of the one beside the model
  std::optional<uint32_t> picture_tokens{};     // the most for one picture
  // What Ollama stores beside a model's file, from its Modelfile.
  OrderedJson stored_parameters = OrderedJson::object();
  std::optional<std::string> stored_projector{};

  // An embedder's prompts by name, in place of the file's.
  std::map<std::string, std::string> prompts{};

  // For requests that say nothing else.
  std::string system{};
  OrderedJson template_variables = OrderedJson::object();
  OrderedJson sampling = OrderedJson::object();
  ReasoningFormat reasoning_format = ReasoningFormat::kAuto;
  std::optional<uint32_t> thought_budget{};
  bool samples_as_recommended = false;
  bool has_chosen_sampling = false;  // with --sampling

  // As a program in another folder would have to write it.
  std::string absolute_source() const {
    return source == path ? std::filesystem::absolute(path).string() : source;
  }
};

}  // namespace egang
