// The hashes that every machine and code path must give for the tiny models.
#pragma once

#include <memory>
#include <string>

#include "engine/kernels/kernels.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {

// With no path, on the fastest one.
std::unique_ptr<Model> load_tiny(const TinyModelOptions& options = {},
                                 const CodePath* path = nullptr);

// With one layer, only the rows that want logits attend, which keeps far_input() short. A shape
// keeps all its layers.
std::unique_ptr<Model> load_one_layer(TinyModelOptions options, const CodePath* path = nullptr);

// What an emulator has time for: batches of both kinds and every size of register tile. Attention
// is the same for every type, so one variant alone goes on into a third piece.
ReplayInput brief_input(const std::string& variant);
// Three pieces of attention, through such batches.
ReplayInput near_input();
// The same through six pieces.
ReplayInput long_input();
// It ends past position 2,048.
ReplayInput far_input();

struct Hashes {
  std::string brief;  // of brief_input()
  std::string near;   // of near_input()
  std::string far;    // of far_input(), with one layer

  bool operator==(const Hashes&) const = default;
};

// As the portable kernels gave them. They say nothing of accuracy, which the oracle's tests do.
Hashes pins_of(const std::string& variant);

// Of seeded weights in each type that an import can quantize to.
std::string quantized_hash();
constexpr std::string_view kQuantizedPin = "c8efd3ee35b7ab55";

}  // namespace egang::test
