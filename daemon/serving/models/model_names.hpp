#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "daemon/serving/models/model_registry.hpp"

namespace egang {

// Its message lists the names that there are.
class UnknownModel : public Error {
 public:
  using Error::Error;
};

// For a name on the hub, as we or Ollama write it: hf:OWNER/REPO and what follows. Else nothing.
std::optional<std::string> hub_source_of(const std::string& name);

// From the name in a request to a model of the registry. No name is ever taken for a path. Safe
// from any thread.
class ModelNames {
 public:
  // Lists the models that this machine's stores have. It may take long, and throws Error.
  using ListStores = std::function<std::vector<ModelSettings>()>;

  enum class Need : uint8_t { kText, kChat, kInfill, kVectors, kScores };

  static Head head_for(Need need) {
    return need == Need::kVectors  ? Head::kVector
           : need == Need::kScores ? Head::kScore
                                   : Head::kLogits;
  }

  // Adds the models to the registry. Throws Error if two of them have one name and one source.
  ModelNames(ModelRegistry& registry, std::vector<ModelSettings> named, ListStores list_stores);

  // Blocks while it looks for models that have come to the stores, or left them.
  void rescan();

  // Whether it serves what is in the stores, and not only what the owner has named.
  bool serves_stores() const { return static_cast<bool>(list_stores_); }
  // Among the models that it knows of now.
  std::optional<ModelId> look_up(const std::string& name);
  // Throws UnknownModel with the cause if a store has a model of that name which we cannot run.
  void refuse_if_unservable(const std::string& name) const;

  // These may rescan, and throw UnknownModel.
  ModelId find(const std::string& name);
  // As ModelRegistry::acquire(). An empty name, or "any", means the first that meets the need.
  std::shared_ptr<const ModelInfo> acquire(const std::string& name, Need need,
                                           const std::function<void()>& check);

 private:
  void add(ModelSettings settings);
  void set_aside_unservable(std::vector<ModelSettings>& found);
  std::optional<ModelId> model_for_every_name() const;
  std::shared_ptr<const ModelInfo> acquire_any(Need need, const std::function<void()>& check);
  std::shared_ptr<const ModelInfo> acquire_first(Need need, const std::function<void()>& check);
  void require_one_embedder(const std::function<void()>& check);
  [[noreturn]] void refuse(const std::string& name) const;

  ModelRegistry& registry_;
  ListStores list_stores_;
  std::mutex scan_mutex_;
  Clock::time_point scanned_{};
  mutable std::mutex mutex_;
  std::map<std::string, ModelId> ids_;
  std::map<std::string, std::string> problems_;  // by a name's loose form
};

}  // namespace egang
