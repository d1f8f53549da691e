#include "daemon/options/served_models.hpp"

#include <algorithm>
#include <utility>

#include "daemon/options/common_options.hpp"

namespace egang {
namespace {

std::vector<ModelSettings> settings_of_stored(const ModelSettings& shared) {
  std::vector<ModelSettings> models;
  for (StoredModel& stored : stored_models()) {
    ModelSettings& model = models.emplace_back(shared);
    model.origin = ModelOrigin::kStore;
    model.source = std::move(stored.source);
    model.name = std::move(stored.name);
    model.path = std::move(stored.path);
    model.stored_bytes = stored.bytes;
    model.problem = std::move(stored.problem);
  }
  return models;
}

}  // namespace

ServedModels::ServedModels(std::vector<std::string> kept, ModelSettings settings,
                           const EngineOptions& engine,
                           const std::optional<std::string>& config_file)
    : kept_(std::move(kept)), of_kept_(std::move(settings)), of_others_(of_kept_) {
  if (kept_.size() != 1 && (of_kept_.draft_path || of_kept_.projector_path ||
                            of_kept_.template_file || of_kept_.chat_format != "auto")) {
    throw UsageError("{} is for one model, so it needs exactly one --model.",
                     of_kept_.draft_path       ? "--draft"
                     : of_kept_.projector_path ? "--mmproj"
                     : of_kept_.template_file  ? "--chat-template-file"
                                               : "--chat-format");
  }
  if (std::ranges::count(kept_, "") > 0) {
    throw UsageError("--model needs a model.");
  }
  read_shared_settings(of_kept_, engine);
  of_kept_.is_kept = true;
  of_kept_.is_context_shared = kept_.size() > 1;
  of_others_.is_context_shared = true;
  of_others_.draft_path.reset();
  of_others_.projector_path.reset();
  of_others_.template_file.reset();
  of_others_.chat_format = "auto";
  if (config_file) {
    config_ = read_config_file(*config_file, of_others_);
  }
}

void ServedModels::add_to(EngineOptions& engine) {
  for (const std::string& source : kept_) {
    ModelSettings& model = engine.models.emplace_back(of_kept_);
    const auto named = std::ranges::find(config_.models, source, &ModelSettings::name);
    if (named != config_.models.end()) {
      model = std::move(*named);
      config_.models.erase(named);
      model.is_kept = true;
      model.draft_path = of_kept_.draft_path ? of_kept_.draft_path : model.draft_path;
      model.projector_path =
          of_kept_.projector_path ? of_kept_.projector_path : model.projector_path;
      model.template_file = of_kept_.template_file;
      model.template_source = of_kept_.template_source;
      model.chat_format = of_kept_.chat_format;
    } else {
      model.source = source;
    }
  }
  std::ranges::move(config_.models, std::back_inserter(engine.models));
  for (ModelSettings& model : engine.models) {
    try {
      model.draft_path = engine.speculates ? model.draft_path : std::nullopt;
      model.source = full_name(model.source);
      locate_model(model, Network::kAllowed);
    } catch (const Error& error) {
      if (model.is_kept) {
        throw;
      }
      model.problem = error.what();
    }
  }
  // A request never makes the daemon download anything.
  engine.locate = [](ModelSettings& model) { locate_model(model, Network::kForbidden); };
  if (kept_.empty()) {
    engine.list_stores = [shared = of_others_] { return settings_of_stored(shared); };
  }
}

}  // namespace egang
