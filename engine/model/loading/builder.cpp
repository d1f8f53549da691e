#include "engine/model/loading/builder.hpp"

#include <algorithm>
#include <utility>

#include "engine/model/limits.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr uint32_t kMaxVocabulary = 1U << 22;

ModelConfig read_config(const GgufParts& parts, Keys& keys) {
  ModelConfig config;
  config.architecture = parts.first().get_string("general.architecture");
  const uint64_t tokens = parts.tensor("token_embd.weight").info->shape.back();
  if (tokens > kMaxVocabulary) {
    throw Error("{} is unsupported: it has {} tokens, and the most is {}.", parts.first().path(),
                tokens, kMaxVocabulary);
  }
  config.vocabulary_size = tokens;
  config.trained_context = keys.size("context_length", {.most = kMaxTrainedContext});
  const uint32_t blocks = keys.size("block_count", {.most = kMaxLayers});
  config.layers = blocks - keys.size("nextn_predict_layers", {.least = 0, .most = blocks - 1}, 0);
  config.hidden_size =
      keys.size("embedding_length", {.most = kMaxWidth, .multiple = kBlockColumns});
  return config;
}

ModelConfig read_tower_config(const GgufParts& parts, Keys& keys) {
  ModelConfig config{.architecture = std::string(parts.first().get_string("general.architecture")),
                     .head = Head::kPictures};
  config.layers = keys.size("block_count", {.most = kMaxLayers});
  config.hidden_size =
      keys.size("embedding_length", {.most = kMaxTowerWidth, .multiple = kBlockColumns});
  return config;
}

// Vision, audio, their projectors, and the last blocks, which guess further tokens.
std::vector<std::string> not_for_text(Keys& keys, uint32_t layers) {
  std::vector<std::string> prefixes = {"v.", "a.", "mm."};
  for (uint32_t index = layers; index < keys.size("block_count", {.most = kMaxLayers}); ++index) {
    prefixes.push_back(fmt::format("blk.{}.", index));
  }
  return prefixes;
}

}  // namespace

Builder::Builder(const GgufParts& parts, const Kernels& kernels, uint64_t memory, Role role)
    : keys(parts.first(), role == Role::kTower ? "vision." : ""),
      config(role == Role::kTower ? read_tower_config(parts, keys) : read_config(parts, keys)),
      loader(
          parts, kernels, memory,
          is_tower() ? std::vector<std::string>{"a.", "mm.a."} : not_for_text(keys, config.layers),
          is_tower()) {}

std::vector<Layer> Builder::layers() {
  std::vector<Layer> layers;
  layers.reserve(config.layers);
  for (uint32_t index = 0; index < config.layers; ++index) {
    layers.emplace_back(*this, index);
  }
  return layers;
}

uint32_t Builder::window() {
  return keys.size("attention.sliding_window", {.most = kMaxTrainedContext});
}

uint32_t Builder::optional_window() {
  return keys.size("attention.sliding_window", {.least = 0, .most = kMaxTrainedContext}, 0);
}

float Builder::epsilon() {
  return keys.positive(has_layer_norms || is_tower() ? "attention.layer_norm_epsilon"
                                                     : "attention.layer_norm_rms_epsilon");
}

Norm Builder::norm(const std::string& name, uint32_t size, RowOrder order) {
  return {.weights = loader.vector(name + ".weight", {size}, {.order = order}),
          .bias = has_layer_norms ? loader.vector(name + ".bias", {size}) : std::vector<float>(),
          .epsilon = epsilon()};
}

Norm Builder::plain_norm(uint32_t size) {
  return {.weights = std::vector(size, 1.0F), .epsilon = epsilon()};
}

RopeUse Builder::add_rope(Rope rope, RowOrder order) {
  for (const Rope& known : network.ropes) {
    rope.offset = known.offset;
    if (rope == known) {
      return {known.offset, order};
    }
  }
  rope.offset = network.rope_table_size();
  network.ropes.push_back(std::move(rope));
  return {network.ropes.back().offset, order};
}

uint32_t Builder::reserve_store(uint32_t layer, KvStore store, uint32_t window) {
  StateLayout& state = config.state;
  state.window = std::max(state.window, window);
  state.stores.push_back(store);
  network.remembering_branches = network.branches.size() + 1;
  return stores_[layer] = state.stores.size() - 1;
}

RecurrentSlice Builder::reserve_recurrent(size_t floats, size_t journal_floats) {
  network.remembering_branches = network.branches.size() + 1;
  StateLayout& state = config.state;
  const RecurrentSlice memory{state.recurrent_floats, floats, state.journal_floats};
  state.recurrent_floats += floats;
  state.journal_floats += journal_floats;
  return memory;
}

void Builder::limit_positions(uint32_t limit) {
  config.position_limit = std::min(config.position_limit, limit);
  config.trained_context = std::min(config.trained_context, limit);
}

void Builder::add(Branch branch) {
  network.branches.push_back(std::move(branch));
}

void Builder::add_ends(const std::string& head_norm) {
  network.cost.weights += loader.weights_per_token();
  network.head_norm = norm(head_norm, config.hidden_size);
  const TensorShape shape = {config.hidden_size, config.vocabulary_size};
  const bool tied = !loader.has("output.weight");
  network.embedding = loader.matrix("token_embd", shape, {.share = tied ? 1.0 : 0.0});
  network.head = tied ? network.embedding : loader.matrix("output", shape);
}

void Builder::check() {
  keys.refuse_unread();
  loader.refuse_untaken();
  config.bytes_per_token = static_cast<uint64_t>(loader.bytes_per_token());
  config.weight_bytes = loader.bytes_in_memory();
  config.widest_input = loader.widest_input();
}

NeuralNetwork Builder::finish(const Progress& progress) {
  check();
  // The state that any sequence has, and one checkpoint of it.
  network.memory = loader.finish(2 * config.state.recurrent_bytes(), progress);
  return std::move(network);
}

Layer::Layer(Builder& builder, uint32_t index)
    : builder_(&builder),
      index_(index),
      prefix_(fmt::format("{}blk.{}.", builder.is_tower() ? "v." : "", index)) {}

Matrix Layer::linear(const std::string& name, const TensorShape& shape, Selection part) const {
  const auto renamed = builder_->matrix_names.find(name);
  const std::string full =
      prefix_ + (renamed != builder_->matrix_names.end() ? renamed->second : name);
  Matrix matrix = builder_->loader.linear(full, shape, part, builder_->needs_biases);
  if (builder_->is_tower()) {
    matrix.input_clamp = builder_->loader.clamp(full, "input");
    matrix.output_clamp = builder_->loader.clamp(full, "output");
  } else if (builder_->config.is_encoder()) {
    builder_->loader.adapt_to_encoder(matrix);
  }
  return matrix;
}

bool Layer::is_picked_by(const std::string& key, std::optional<uint32_t> period) const {
  if (builder_->keys.holds_array(key)) {
    return size(key, {.least = 0, .most = 1}) == 1;
  }
  const uint32_t every = size(key, {.least = 0, .most = kMaxLayers}, period);
  return every == 0 || (index_ + 1) % every != 0;
}

}  // namespace egang
