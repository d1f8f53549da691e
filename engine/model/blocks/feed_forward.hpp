// down(activation(gate x, up x)), which a dense block has once and a mixture for each expert.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "engine/model/blocks/block.hpp"
#include "engine/model/loading/builder.hpp"

namespace egang {

enum class Activation : uint8_t {
  kSwiglu,
  kClampedSwiglu,
  kGatedGelu,
  // These have no gate.
  kGelu,
  kExactGelu,
};

// The experts of a mixture lie one after another in each matrix.
struct FeedForward {
  // Loads ffn_gate, ffn_up and ffn_down, each with the suffix. Gate and up may be one tensor.
  // `experts` is 0 for a dense one.
  FeedForward(const Layer& layer, Activation kind, uint32_t inner_size,
              const std::string& suffix = "", uint32_t experts = 0, uint32_t used = 0);

  // The gate then has a wave of its own, which leaves it where the activations go.
  bool has_gate_apart() const { return !gate.empty() && gate.input_clamp != up.input_clamp; }
  Cut first_half() const {
    return {.like = up,
            .matrices = gate.empty() || has_gate_apart() ? 1U : 2U,
            .outputs = size,
            .forms = gate.reads() | up.reads()};
  }
  // Writes the patch's activations from the start of `out`. It uses the slot's scratch.
  void activate(const Workspace& work, const Patch& patch, Rows out) const;

  // As a dense block.
  void plan(Stage stage, const Normed& input, const Sink& sink) const;

  Activation activation;
  uint32_t size;
  Matrix gate;
  Matrix up;
  Matrix down;
};

// Its size is the layer's feed_forward_length.
std::unique_ptr<Block> dense_ffn(const Layer& layer, Activation activation = Activation::kSwiglu);

}  // namespace egang
