#include "engine/model/loading/pooled_head.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "engine/formats/encoder_keys.hpp"
#include "engine/model/limits.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

uint32_t read_pooling_type(Builder& builder) {
  const uint32_t type = builder.keys.size("pooling_type", {.least = 0, .most = pooling_type::kRank},
                                          pooling_type::kNone);
  // A converter takes the type from modules.json, which a cross-encoder does not have.
  return builder.loader.has("cls.output.weight") ? pooling_type::kRank : type;
}

void add_dense(Builder& builder, const std::string& name, bool has_tanh) {
  uint32_t& size = builder.config.encoder.outputs;
  if (size % kBlockColumns != 0) {
    throw Error("{} is unsupported: {} takes {} values, which is no multiple of {}.",
                builder.loader.path(), name, size, kBlockColumns);
  }
  const uint32_t rows = builder.loader.rows_of(name + ".weight");
  builder.network.dense_layers.push_back(
      {builder.loader.linear(name, {size, rows}, {.share = 0}, false), has_tanh});
  size = rows;
}

void add_vector_head(Builder& builder) {
  Keys& keys = builder.keys;
  for (uint32_t index = 0; index < kMaxDenseLayers; ++index) {
    const std::string name = fmt::format("dense_{}", kFirstDenseLayer + index);
    if (!builder.loader.has(name + ".weight")) {
      break;
    }
    keys.expect_integer(name + "_feat_in", builder.config.encoder.outputs);
    add_dense(builder, name, keys.flag(name + "_tanh", false));
    keys.expect_integer(name + "_feat_out", builder.config.encoder.outputs);
  }
  // llama.cpp's files do not say, and its server scales every vector.
  builder.config.encoder.normalizes = keys.flag("normalize_embeddings", true);
}

void add_score_head(Builder& builder) {
  const bool is_causal = builder.network.pooling == Pooling::kLast;
  if (!is_causal) {
    if (!builder.loader.has("cls.weight")) {
      throw Error(
          "{} is incomplete: it lacks the layer cls, which its publisher applies before the score. "
          "llama.cpp's converter leaves that out of a BERT. Take the model's safetensors, as in "
          "hf:cross-encoder/ms-marco-MiniLM-L6-v2.",
          builder.loader.path());
    }
    add_dense(builder, "cls", /*has_tanh=*/true);
  }
  add_dense(builder, "cls.output", /*has_tanh=*/false);
  if (builder.config.encoder.outputs > (is_causal ? 2 : 1)) {
    throw Error("{} is unsupported: it is a classifier with {} labels, and a reranker has one.",
                builder.loader.path(), builder.config.encoder.outputs);
  }
}

}  // namespace

bool is_pooled(Builder& builder) {
  return read_pooling_type(builder) != pooling_type::kNone;
}

void begin_encoder(Builder& builder, Pooling scored) {
  const uint32_t type = read_pooling_type(builder);
  if (type == pooling_type::kNone) {
    throw Error(
        "{} is incomplete: it has no pooling_type, which says how its tokens become one vector. "
        "Take the model's safetensors, or a newer GGUF file.",
        builder.loader.path());
  }
  builder.config.head = type == pooling_type::kRank ? Head::kScore : Head::kVector;
  builder.network.pooling = type == pooling_type::kRank    ? scored
                            : type == pooling_type::kFirst ? Pooling::kFirst
                            : type == pooling_type::kLast  ? Pooling::kLast
                                                           : Pooling::kMean;
}

void add_encoder_ends(Builder& builder) {
  // A step is one layer over a slice of rows, and should take about as long as so many weights.
  constexpr double kWeightsPerStep = 5e8;
  ModelConfig& config = builder.config;
  NeuralNetwork& network = builder.network;
  network.cost.weights += builder.loader.weights_per_token();
  config.prefill_batch = std::bit_floor(static_cast<uint32_t>(std::clamp<double>(
      kWeightsPerStep * config.layers / network.cost.weights, kMaxPackedInputs, kMaxBatch)));
  if (config.state.long_rope_after > 0) {
    builder.keys.refuse("rope.scaling.type", "longrope", "another in an encoder");
  }
  builder.limit_positions(
      builder.keys.size("max_seq_length", {.most = kMaxTrainedContext}, config.trained_context));

  builder.loader.ignore("output.weight");
  network.embedding = builder.loader.matrix(
      "token_embd", {config.hidden_size, config.vocabulary_size}, {.share = 0});
  config.encoder.outputs = config.hidden_size;
  if (config.head == Head::kScore) {
    add_score_head(builder);
  } else {
    add_vector_head(builder);
  }
}

}  // namespace egang
