#include "engine/model/model.hpp"

#include "engine/model/architectures/architecture.hpp"
#include "engine/model/loading/builder.hpp"
#include "engine/model/network.hpp"
#include "shared/utilities/available_memory.hpp"

namespace egang {
namespace {

// Returns use(builder), with a builder that has described the whole model.
template <typename Use>
ModelConfig with_builder(const GgufParts& parts, const Kernels& kernels, uint64_t memory, Role role,
                         const Use& use) try {
  const Architecture& architecture =
      role == Role::kTower ? tower_architecture_of(parts.first()) : architecture_of(parts.first());
  Builder builder(parts, kernels, memory, role);
  architecture.build(builder);
  return use(builder);
} catch (const DoesNotFit&) {
  throw;
} catch (const Error& error) {
  throw Error("{}{}", error.what(), parts.first().advice());
}

}  // namespace

Model::Model(const GgufFile& file, ModelOptions options)
    : isa_(options.path != nullptr ? options.path->isa : options.isa),
      kernels_(options.path != nullptr ? options.path->kernels : &kernels_for(options.isa)) {
  const uint64_t memory = options.memory ? *options.memory : available_memory();
  config_ = with_builder(GgufParts(file), *kernels_, memory, options.role, [&](Builder& builder) {
    if (options.place) {
      options.place(builder.loader.memory());
    }
    network_ = std::make_unique<const NeuralNetwork>(builder.finish(options.progress));
    return builder.config;
  });
}

Model::~Model() = default;

ModelConfig Model::check(const GgufParts& parts, Role role) {
  return with_builder(parts, kernels_for(Isa::kScalar), UINT64_MAX, role, [](Builder& builder) {
    builder.check();
    return builder.config;
  });
}

}  // namespace egang
