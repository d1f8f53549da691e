#include "engine/model/model.hpp"

#include <utility>

#include "engine/model/architectures/architecture.hpp"
#include "engine/model/config.hpp"
#include "engine/model/weight_loader.hpp"
#include "engine/model/weights.hpp"
#include "shared/available_memory.hpp"

namespace egang {

Model::Model(const GgufFile& file, ModelOptions options)
    : isa_(options.path != nullptr ? options.path->isa : options.isa),
      kernels_(options.path != nullptr ? options.path->kernels : &kernels_for(options.isa)) {
  const GgufParts parts(file);
  const Architecture& architecture = architecture_of(file);
  config_ = read_config(parts, architecture);
  WeightLoader loader(parts, *kernels_, options.memory ? *options.memory : available_memory());
  Weights weights = architecture.load(config_, loader);
  weights.memory = loader.finish(options.progress);
  weights_ = std::make_unique<const Weights>(std::move(weights));
}

Model::~Model() = default;

}  // namespace egang
