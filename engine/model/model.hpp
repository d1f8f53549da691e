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
#include "engine/pictures/tower_config.hpp"
#include "shared/utilities/progress.hpp"

namespace egang {

class GgufParts;
struct CodePath;
struct Kernels;
struct NeuralNetwork;

// Gets the memory of the weights before anything has touched it.
using Placement = std::function<void(std::span<std::byte>)>;

// What a file is opened as. A vision tower turns pictures into another model's embeddings.
enum class Role : uint8_t { kModel, kTower };

struct ModelOptions {
  Isa isa = best_isa();
  // In bytes. It is called on the thread that makes the Model.
  Progress progress{};
  // The bytes that the model may take. By default, what the machine and the cgroups have left.
  std::optional<uint64_t> memory{};
  Placement place{};
  // If set, this one in place of the fastest path of `isa`.
  const CodePath* path = nullptr;
  Role role = Role::kModel;
};

// What a model ends in. Any but the first is an encoder: it takes each input whole, and keeps no
// state.
enum class Head : uint8_t { kLogits, kVector, kScore, kPictures };

struct EncoderConfig {
  uint32_t outputs = 0;      // a vector's dimensions. A score is one logit, or those of yes and no
  bool normalizes = false;   // whether a vector is to have the length 1
  uint32_t query_width = 0;  // of all heads together
  uint32_t key_width = 0;
};

struct ModelConfig {
  bool is_encoder() const { return head != Head::kLogits; }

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
  Head head = Head::kLogits;
  EncoderConfig encoder{};
  TowerConfig tower{};
  bool has_layer_inputs = false;  // an embedding of each token for each layer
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
  static ModelConfig check(const GgufParts& parts, Role role = Role::kModel);

  const ModelConfig& config() const { return config_; }
  Isa isa() const { return isa_; }
  const Kernels& kernels() const { return *kernels_; }
  const NeuralNetwork& network() const { return *network_; }

 private:
  ModelConfig config_;
  Isa isa_;
  const Kernels* kernels_;
  std::unique_ptr<const NeuralNetwork> network_;
};

}  // namespace egang
