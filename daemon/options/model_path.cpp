#include "daemon/options/model_path.hpp"

#include <algorithm>
#include <filesystem>
#include <vector>

#include "engine/formats/gguf_parts.hpp"
#include "shared/utilities/ascii.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {
namespace {

namespace fs = std::filesystem;

// Whether it can only be meant as the path of a GGUF file.
bool is_plain_file(const std::string& model) {
  std::error_code ignored;
  if (model.ends_with(".safetensors") || fs::is_directory(model, ignored)) {
    return false;
  }
  const std::string first = to_lower(model.substr(0, model.find('/')));
  const bool is_name =
      first.find(':') != std::string::npos || first == "hf.co" || first.ends_with("huggingface.co");
  return fs::exists(model, ignored) ||
         !(is_name || fs::exists(model.substr(0, model.rfind(':')), ignored));
}

// A model card shows OWNER/REPO, with no prefix.
void refuse_bare_repository(const std::string& model) {
  std::error_code ignored;
  const auto slashes = std::ranges::count(model, '/');
  if (slashes == (model.ends_with(".gguf") ? 2 : 1) && !model.starts_with('/') &&
      !fs::exists(model.substr(0, model.find('/')), ignored)) {
    throw Error("there is no file {0}. For the model on the hub, write hf:{0}", model);
  }
}

}  // namespace

std::vector<StoredModel> stored_models() {
  std::vector<StoredModel> models;
  for (const OrderedJson& row : OrderedJson::parse(ask_egang_pull("models"))) {
    // Our import of a model comes before its sources in Hugging Face's cache.
    const std::string source = row.at("name");
    const auto text_of = [&row](const char* key) {
      return row.at(key).is_string() ? row.at(key).get<std::string>() : "";
    };
    const auto is_served = [&source](const StoredModel& one) {
      return one.source == source && one.problem.empty();
    };
    if (std::ranges::none_of(models, is_served)) {
      models.push_back({source,
                        source.starts_with(kOllamaScheme) ? source.substr(kOllamaScheme.size())
                                                          : model_name_of(text_of("path")),
                        text_of("path"), row.at("bytes"), text_of("problem")});
    }
  }
  return models;
}

bool may_be_short_name(const std::string& model) {
  std::error_code ignored;
  return !model.empty() && !model.starts_with('/') && !model.starts_with('.') &&
         !model.starts_with("hf:") && !model.starts_with(kOllamaScheme) &&
         !model.ends_with(".gguf") && !fs::exists(model.substr(0, model.rfind(':')), ignored) &&
         !fs::exists(model, ignored);
}

std::string full_name(const std::string& model) {
  if (may_be_short_name(model)) {
    for (const StoredModel& stored : stored_models()) {
      if (stored.name == model || stored.name == model + ":latest") {
        return stored.source;
      }
    }
  }
  return model;
}

std::string model_path(const std::string& model, const std::string& type, Network network) {
  if (!is_plain_file(model)) {
    return ask_egang_pull("cached", model, type, network);
  }
  refuse_bare_repository(model);
  return type.empty() ? model : pull_model(model, type);
}

std::string pull_model(const std::string& model, const std::string& type) {
  if (is_plain_file(model)) {
    refuse_bare_repository(model);
    throw Error("{} is neither hf:OWNER/REPO[/FILE] nor a folder of safetensors.{}", model,
                model.ends_with(".gguf") ? " `egang models FILE` remembers a GGUF file." : "");
  }
  return ask_egang_pull("fresh", model, type);
}

}  // namespace egang
