#include "engine/model/model.hpp"

#include <utility>

#include "engine/model/architectures/architecture.hpp"
#include "engine/model/config.hpp"
#include "engine/model/weight_loader.hpp"
#include "engine/model/weights.hpp"
#include "shared/error.hpp"

namespace egang {

Model::Model(const GgufFile& file, ModelOptions options)
    : isa_(options.isa), kernels_(&kernels_for(options.isa)) {
  const Architecture& architecture = architecture_of(file);
  if (const int64_t parts = file.find_integer("split.count").value_or(1); parts > 1) {
    throw Error("{} is one of {} parts of a model. Merge them into one file.", file.path(), parts);
  }
  config_ = read_config(file, architecture);
  WeightLoader loader(file, *kernels_);
  Weights weights = architecture.load(config_, loader);
  weights.memory = loader.finish();
  weights_ = std::make_unique<const Weights>(std::move(weights));
}

Model::~Model() = default;

}  // namespace egang
