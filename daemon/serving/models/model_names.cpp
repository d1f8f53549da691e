#include "daemon/serving/models/model_names.hpp"

#include <fmt/format.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <filesystem>
#include <utility>

#include "engine/formats/gguf_parts.hpp"
#include "shared/utilities/ascii.hpp"

namespace egang {
namespace {

constexpr std::string_view kAnyModel = "any";
// A scan starts a program that reads every header, so callers cannot ask for one all the time.
constexpr auto kLeastTimeBetweenScans = std::chrono::milliseconds(250);

std::vector<ModelStatus> listed_in(const ModelRegistry& registry) {
  std::vector<ModelStatus> models = registry.list();
  std::erase_if(models, [](const ModelStatus& model) { return !model.is_listed; });
  return models;
}

bool is_same_file(const std::string& left, const std::string& right) {
  std::error_code absent;
  return std::filesystem::equivalent(left, right, absent);
}

// Ollama takes a name in any letter case, and with or without the tag.
std::string loose_form(const std::string& name) {
  constexpr std::string_view kTag = ":latest";
  const std::string form = to_lower(hub_source_of(name).value_or(name));
  return form.substr(0, form.size() - (form.ends_with(kTag) ? kTag.size() : 0));
}

}  // namespace

std::optional<std::string> hub_source_of(const std::string& name) {
  for (const std::string_view start :
       {"hf://", "hf:", "hf.co/", "huggingface.co/", "https://hf.co/", "https://huggingface.co/"}) {
    if (to_lower(name).starts_with(start)) {
      return "hf:" + name.substr(start.size());
    }
  }
  return std::nullopt;
}

ModelNames::ModelNames(ModelRegistry& registry, std::vector<ModelSettings> named,
                       ListStores list_stores)
    : registry_(registry), list_stores_(std::move(list_stores)) {
  // The config file's names are the owner's own choice, so no short name takes one of them.
  for (ModelId id = 0; id < named.size(); ++id) {
    if (named[id].origin == ModelOrigin::kConfigFile) {
      ids_.emplace(named[id].name, id);
    }
  }
  for (ModelSettings& settings : named) {
    add(std::move(settings));
  }
  rescan();
}

// Replies carry the short name, unless another model has it.
void ModelNames::add(ModelSettings settings) {
  const std::scoped_lock lock(mutex_);
  if (settings.name.empty() && !settings.path.empty()) {
    settings.name = model_name_of(settings.path);
  }
  if (settings.origin != ModelOrigin::kConfigFile &&
      (settings.name.empty() || settings.name == kAnyModel || ids_.contains(settings.name))) {
    settings.name = settings.source;
    if (settings.origin == ModelOrigin::kCommandLine && ids_.contains(settings.name)) {
      throw Error("the model {} is named twice.", settings.name);
    }
  }
  const std::array names = {settings.name, settings.source, settings.absolute_source()};
  const ModelId id = registry_.add(std::move(settings));
  for (const std::string& name : names) {
    ids_.emplace(name, id);
  }
}

void ModelNames::set_aside_unservable(std::vector<ModelSettings>& found) {
  const std::scoped_lock lock(mutex_);
  const auto known = std::exchange(problems_, {});
  std::erase_if(found, [&](const ModelSettings& model) {
    if (model.problem.empty()) {
      return false;
    }
    const std::string problem = fmt::format("{} cannot be served: {}", model.source, model.problem);
    // Hugging Face's cache is full of models that nobody meant for us.
    if (model.source.starts_with("ollama:") && !known.contains(loose_form(model.source))) {
      spdlog::warn("{}", problem);
    }
    problems_.insert({{loose_form(model.source), problem}, {loose_form(model.name), problem}});
    return true;
  });
}

void ModelNames::refuse_if_unservable(const std::string& name) const {
  const std::scoped_lock lock(mutex_);
  if (const auto found = problems_.find(loose_form(name));
      !name.empty() && found != problems_.end()) {
    throw UnknownModel("{}", found->second);
  }
}

void ModelNames::rescan() {
  if (!list_stores_) {
    return;
  }
  const Clock::time_point asked = Clock::now();
  const std::scoped_lock scanning(scan_mutex_);
  if (scanned_ > asked) {
    return;
  }
  std::this_thread::sleep_until(scanned_ + kLeastTimeBetweenScans);
  scanned_ = Clock::now();
  std::vector<ModelSettings> found = list_stores_();
  set_aside_unservable(found);
  for (const ModelStatus& model : listed_in(registry_)) {
    const ModelSettings& known = *model.settings;
    const bool is_stored = known.origin == ModelOrigin::kStore;
    const std::scoped_lock lock(mutex_);
    const size_t matches = std::erase_if(found, [&](const ModelSettings& stored) {
      // A model that had no file when it was listed has one once a request has imported it.
      const bool is_it = is_stored ? stored.source == known.source &&
                                         (stored.path == known.path || known.path.empty())
                                   : is_same_file(stored.path, known.path);
      if (is_it) {
        ids_.emplace(stored.source, model.id);
        ids_.emplace(stored.name.empty() ? stored.source : stored.name, model.id);
      }
      return is_it;
    });
    if (is_stored && matches == 0) {
      registry_.set_listed(model.id, false);
      registry_.expire(model.id);
      std::erase_if(ids_, [&](const auto& name) { return name.second == model.id; });
    }
  }
  for (ModelSettings& settings : found) {
    add(std::move(settings));
  }
}

std::optional<ModelId> ModelNames::look_up(const std::string& name) {
  const std::scoped_lock lock(mutex_);
  auto found = ids_.find(name);
  if (found == ids_.end()) {
    found = std::ranges::find(ids_, loose_form(name),
                              [](const auto& entry) { return loose_form(entry.first); });
  }
  return found != ids_.end() ? std::optional(found->second) : std::nullopt;
}

ModelId ModelNames::find(const std::string& name) {
  std::optional<ModelId> id = look_up(name);
  // A stored model may have been removed or pulled again since it was last used.
  if (!id || (list_stores_ && registry_.list()[*id].settings->origin == ModelOrigin::kStore &&
              !std::filesystem::exists(registry_.list()[*id].settings->path) &&
              registry_.loaded(*id) == nullptr)) {
    rescan();
    id = look_up(name);
  }
  if (!id) {
    refuse(name);
  }
  return *id;
}

void ModelNames::refuse(const std::string& name) const {
  refuse_if_unservable(name);
  std::vector<std::string> names;
  for (const ModelStatus& model : listed_in(registry_)) {
    names.push_back(model.settings->name);
  }
  if (names.empty()) {
    throw UnknownModel("there is no model here. `egang pull` fetches one.");
  }
  throw UnknownModel("there is no model {}. The {} {}.", excerpt(name, kMaxQuotedBytes),
                     names.size() > 1 ? "models here are" : "model here is",
                     fmt::join(names, ", "));
}

// Clients send the name of whichever model they were written for.
std::optional<ModelId> ModelNames::model_for_every_name() const {
  std::vector<ModelStatus> models = listed_in(registry_);
  std::erase_if(models, std::mem_fn(&ModelStatus::is_encoder));
  if (models.size() > 1) {
    std::erase_if(models, std::not_fn(&ModelStatus::may_chat));
  }
  return models.size() == 1 && models[0].settings->origin == ModelOrigin::kCommandLine
             ? std::optional(models[0].id)
             : std::nullopt;
}

std::shared_ptr<const ModelInfo> ModelNames::acquire(const std::string& name, Need need,
                                                     const std::function<void()>& check) {
  if (name.empty() || name == kAnyModel) {
    std::shared_ptr<const ModelInfo> first = acquire_first(need, check);
    if (need == Need::kVectors && first->settings().origin == ModelOrigin::kStore) {
      require_one_embedder(check);
    }
    return first;
  }
  // Vectors of two models cannot be compared, so no model stands in for an encoder.
  const std::optional<ModelId> only =
      look_up(name) || head_for(need) != Head::kLogits ? std::nullopt : model_for_every_name();
  return registry_.acquire(only ? *only : find(name), check);
}

// Nobody chose the order of stored models, so a pull could change the first, and spoil an index.
void ModelNames::require_one_embedder(const std::function<void()>& check) {
  std::vector<std::string> names;
  for (const ModelStatus& model : listed_in(registry_)) {
    registry_.summarize(model.id, check);
    if (registry_.list()[model.id].head() == Head::kVector) {
      names.push_back(model.settings->name);
    }
  }
  if (names.size() > 1) {
    throw UnknownModel(
        "name an embedding model, since the vectors of two cannot be compared. Those here are {}.",
        fmt::join(names, ", "));
  }
}

// Null if there is none.
std::shared_ptr<const ModelInfo> ModelNames::acquire_any(Need need,
                                                         const std::function<void()>& check) {
  const Head head = head_for(need);
  for (const ModelStatus& model : listed_in(registry_)) {
    try {
      // A summary is much less work than all of a header.
      if (!model.summary && head != Head::kLogits) {
        registry_.summarize(model.id, check);
      }
      if (registry_.list()[model.id].head().value_or(head) != head ||
          (need == Need::kChat && !model.may_chat())) {
        continue;
      }
      std::shared_ptr<const ModelInfo> info = registry_.acquire(model.id, check);
      if (info->config().head == head && (need != Need::kChat || info->chat_format() != nullptr) &&
          (need != Need::kInfill || info->infill_format() != nullptr)) {
        return info;
      }
    } catch (const OutOfMemory& error) {
      if (!error.could_never_fit()) {
        throw;
      }
    } catch (const Error&) {
      continue;  // the registry keeps the cause for /status
    }
  }
  return nullptr;
}

// If none can serve, the requests of the first that comes near say why.
std::shared_ptr<const ModelInfo> ModelNames::acquire_first(Need need,
                                                           const std::function<void()>& check) {
  std::shared_ptr<const ModelInfo> info = acquire_any(need, check);
  if (!info && list_stores_) {
    rescan();
    info = acquire_any(need, check);
  }
  if (info) {
    return info;
  }
  const std::vector<ModelStatus> models = listed_in(registry_);
  if (models.empty()) {
    refuse("");
  }
  const auto near = std::ranges::find(models, head_for(need), &ModelStatus::head);
  return registry_.acquire((near != models.end() ? *near : models.front()).id, check);
}

}  // namespace egang
