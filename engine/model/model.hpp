#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "engine/formats/gguf.hpp"
#include "engine/kernels/isa.hpp"
#include "engine/model/state/layout.hpp"
#include "shared/utilities/progress.hpp"

namespace egang {

class GgufParts;
struct CodePath;
struct Kernels;
struct Decoder;

// Gets the memory of the weights before anything has touched it.
using Placement = std::function<void(std::span<std::byte>)>;

struct ModelOptions {
  Isa isa = best_isa();
  // In bytes. It is called on the thread that makes the Model.
  Progress progress{};
  // The bytes that the model may take. By default, what the machine and the cgroups have left.
  std::optional<uint64_t> memory{};
  Placement place{};
  // If set, this one in place of the fastest path of `isa`.
  const CodePath* path = nullptr;
};

struct ModelConfig {
  std::string architecture;
  uint32_t vocabulary_size = 0;
  uint32_t trained_context = 0;  // never above position_limit
  // Learned positions end here, or a sliding window would begin to hide some.
  uint32_t position_limit = UINT32_MAX;
  uint32_t layers = 0;
  uint32_t hidden_size = 0;
  uint32_t prefill_batch = 128;  // rows of a prompt that are best run together
  uint64_t bytes_per_token = 0;  // of the file, that one token reads
  uint64_t weight_bytes = 0;     // in memory
  uint32_t widest_input = 0;     // of any matrix
  StateLayout state{};
};

// A model's weights, repacked for the kernels. It never changes, and does not need the file again.
class Model {
 public:
  // Throws Error, naming the cause, for anything in the file that we would not compute correctly,
  // and for a model that would not fit in memory. Of a split model, give the first part.
  explicit Model(const GgufFile& file, ModelOptions options = {});
  Model(const Model&) = delete;
  Model& operator=(const Model&) = delete;
  ~Model();

  // Throws what the constructor would, but for a lack of memory. It reads no matrix, and the parts
  // may be only headers.
  static ModelConfig check(const GgufParts& parts);

  const ModelConfig& config() const { return config_; }
  Isa isa() const { return isa_; }
  const Kernels& kernels() const { return *kernels_; }
  const Decoder& decoder() const { return *decoder_; }

 private:
  ModelConfig config_;
  Isa isa_;
  const Kernels* kernels_;
  std::unique_ptr<const Decoder> decoder_;
};

}  // namespace egang
