#include "engine/model/import/generation.hpp"

#include "engine/formats/json_file.hpp"
#include "engine/model/import/tower.hpp"

namespace egang {
namespace {

// `name` is "default" or "tool_use".
std::string chat_template_of(const std::filesystem::path& folder, const nlohmann::json& settings,
                             const std::string& name) {
  const bool is_default = name == "default";
  const std::filesystem::path file =
      folder /
      (is_default ? "chat_template.jinja" : "additional_chat_templates/" + name + ".jinja");
  if (std::filesystem::exists(file)) {
    return read_text_file(file);
  }
  const nlohmann::json& given = field_of(settings, "chat_template");
  if (given.is_string()) {
    return is_default ? given : "";
  }
  const auto named = std::find_if(given.begin(), given.end(), [&name](const nlohmann::json& one) {
    return field_of(one, "name") == name;
  });
  return named != given.end() ? named->at("template").get<std::string>() : "";
}

// Under llama.cpp's keys.
void import_suppressed(const nlohmann::json& generation, uint32_t vocabulary_size,
                       GgufWriter& writer) {
  std::vector<int32_t> tokens;
  for (const nlohmann::json& token : field_of(generation, "suppress_tokens")) {
    if (token.is_number_unsigned() && token < vocabulary_size) {
      tokens.push_back(token);
    }
  }
  if (!tokens.empty()) {
    writer.set_integers("tokenizer.ggml.suppress_tokens", tokens);
  }
}

void import_sampling(const nlohmann::json& generation, GgufWriter& writer) {
  for (const auto& [own, key] : {std::pair("temperature", "temp"),
                                 {"top_p", "top_p"},
                                 {"min_p", "min_p"},
                                 {"repetition_penalty", "penalty_repeat"}}) {
    if (const nlohmann::json& value = field_of(generation, own); value.is_number()) {
      writer.set_float(fmt::format("general.sampling.{}", key), value.get<float>());
    }
  }
  if (const nlohmann::json& top_k = field_of(generation, "top_k"); top_k.is_number_unsigned()) {
    writer.set_integer("general.sampling.top_k", top_k.get<uint32_t>());
  }
  if (field_of(generation, "do_sample") == false) {
    writer.set_float("general.sampling.temp", 0);
  }
}

}  // namespace

std::vector<int32_t> listed_ends(const std::filesystem::path& folder, const nlohmann::json& config,
                                 uint32_t vocabulary_size) {
  const nlohmann::json generation = read_optional_json_object(folder / "generation_config.json");
  std::vector<int32_t> ends;
  for (const nlohmann::json* object : {&config, &field_of(config, "text_config"), &generation}) {
    // A number iterates as a list of one.
    for (const nlohmann::json& id : field_of(*object, "eos_token_id")) {
      if (id.is_number_unsigned() && id < vocabulary_size) {
        ends.push_back(id);
      }
    }
  }
  return ends;
}

void import_generation(const std::filesystem::path& folder, const nlohmann::json& config,
                       uint32_t vocabulary_size, GgufWriter& writer) {
  nlohmann::json settings = read_optional_json_object(folder / "tokenizer_config.json");
  // These models' template is their processor's.
  if (const nlohmann::json& type = field_of(config, "model_type");
      type == "idefics3" || type == "smolvlm") {
    settings.update(read_optional_json_object(folder / kProcessorTemplateFile));
  }
  for (const auto& [name, key] : {std::pair("default", "tokenizer.chat_template"),
                                  {"tool_use", "tokenizer.chat_template.tool_use"}}) {
    if (const std::string text = chat_template_of(folder, settings, name); !text.empty()) {
      writer.set_string(key, text);
    }
  }
  const nlohmann::json generation = read_optional_json_object(folder / "generation_config.json");
  import_suppressed(generation, vocabulary_size, writer);
  import_sampling(generation, writer);
}

}  // namespace egang
