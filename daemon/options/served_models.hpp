#pragma once

#include <optional>
#include <string>
#include <vector>

#include "daemon/options/config_file.hpp"
#include "daemon/serving/engine.hpp"

namespace egang {

// Which models the daemon serves: those of -m, then the config file's, and with no -m also all that
// this machine's stores have.
class ServedModels {
 public:
  // `settings` has the options that concern a model. Throws Error for a bad config file, and
  // UsageError for options that do not go together.
  ServedModels(std::vector<std::string> kept, ModelSettings settings, const EngineOptions& engine,
               const std::optional<std::string>& config_file);

  const TrustTable& trust() const { return config_.trust; }

  // Finds their files, which may take downloads. Throws Error if a model that is kept has none.
  void add_to(EngineOptions& engine);

 private:
  std::vector<std::string> kept_;
  ModelSettings of_kept_;
  ModelSettings of_others_;
  Config config_;
};

}  // namespace egang
