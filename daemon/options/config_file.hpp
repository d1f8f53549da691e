// The daemon's config file. docs/operations.md and docs/serving.md have its format.
#pragma once

#include <string>
#include <vector>

#include "daemon/serving/models/model_settings.hpp"
#include "daemon/serving/trust.hpp"

namespace egang {

struct Config {
  TrustTable trust;
  std::vector<ModelSettings> models;  // in the order of the file
};

// Throws Error, naming the file, the line and the cause, for anything that it does not understand.
// A model has `shared` for what its section does not say.
Config read_config_file(const std::string& path, const ModelSettings& shared);

}  // namespace egang
