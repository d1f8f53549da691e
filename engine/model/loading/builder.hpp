// What an architecture puts a network together with.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "engine/model/loading/keys.hpp"
#include "engine/model/loading/weight_loader.hpp"
#include "engine/model/model.hpp"
#include "engine/model/network.hpp"

namespace egang {

class Layer;

// One of the network's ropes, as attention uses it.
struct RopeUse {
  uint32_t offset = 0;
  RowOrder order{};
};

// Each function throws Error for a file that it cannot use.
class Builder {
 public:
  // Reads the sizes that all architectures name alike.
  Builder(const GgufParts& parts, const Kernels& kernels, uint64_t memory, Role role);

  bool is_tower() const { return config.head == Head::kPictures; }

  std::vector<Layer> layers();

  // attention.sliding_window. For a family that may have none, it may be absent or 0.
  uint32_t window();
  uint32_t optional_window();

  // NAME.weight, and for a layer norm NAME.bias.
  Norm norm(const std::string& name, uint32_t size, RowOrder order = {});
  // An RMS norm without weights.
  Norm plain_norm(uint32_t size);

  // `order` is that of the queries and keys. Layers that ask for equal ropes share one.
  RopeUse add_rope(Rope rope, RowOrder order);
  // Each returns what it reserved in every sequence's state.
  uint32_t reserve_store(uint32_t layer, KvStore store, uint32_t window);
  RecurrentSlice reserve_recurrent(size_t floats, size_t journal_floats);
  uint32_t store_of(uint32_t layer) const { return stores_.at(layer); }
  // No position may reach this.
  void limit_positions(uint32_t limit);

  void add(Branch branch);
  // The last step: the embedding, and the head, which is the embedding again if there is no other.
  void add_ends(const std::string& head_norm = "output_norm");

  // Refuses what no block has used, and completes the config.
  void check();
  // The same, and it reads the weights.
  NeuralNetwork finish(const Progress& progress);

  Keys keys;
  ModelConfig config;
  WeightLoader loader;
  NeuralNetwork network;
  bool has_layer_norms = false;  // in place of RMS norms
  bool needs_biases = false;     // for every matrix of a layer
  // The file's names for a layer's matrices, where they are not the blocks'.
  std::map<std::string, std::string> matrix_names;

 private:
  float epsilon();

  std::map<uint32_t, uint32_t> stores_;  // by layer
};

// The tensors and the sizes of one layer.
class Layer {
 public:
  Layer(Builder& builder, uint32_t index);

  Builder& builder() const { return *builder_; }
  uint32_t index() const { return index_; }
  uint32_t hidden_size() const { return builder_->config.hidden_size; }

  uint32_t size(const std::string& key, Range range, std::optional<uint32_t> otherwise = {}) const {
    return builder_->keys.size_in_layer(key, index_, range, otherwise);
  }
  // Whether it is one of the layers that the key picks: by an array of flags, or by a period, of
  // which all layers but the last are picked. A period of 0 picks all.
  bool is_picked_by(const std::string& key, std::optional<uint32_t> period = {}) const;

  bool has(const std::string& name) const { return builder_->loader.has(prefix_ + name); }
  void ignore(const std::string& name) const { builder_->loader.ignore(prefix_ + name); }
  Norm norm(const std::string& name) const { return norm(name, hidden_size()); }
  Norm norm(const std::string& name, uint32_t size, RowOrder order = {}) const {
    return builder_->norm(prefix_ + name, size, order);
  }
  std::vector<float> vector(const std::string& name, const TensorShape& shape) const {
    return builder_->loader.vector(prefix_ + name, shape);
  }
  Matrix linear(const std::string& name, const TensorShape& shape, Selection part = {}) const;
  uint32_t reserve_store(uint32_t heads, uint32_t head_size, uint32_t window) const {
    return builder_->reserve_store(index_, {heads, head_size, window > 0}, window);
  }

 private:
  Builder* builder_;
  uint32_t index_;
  std::string prefix_;
};

}  // namespace egang
