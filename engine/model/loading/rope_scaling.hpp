// RoPE as a file describes it: plain, linear, YaRN, LongRoPE, or with Llama 3's factors.
#pragma once

#include <cstdint>
#include <string>

#include "engine/model/loading/builder.hpp"

namespace egang {

enum class Pairing : uint8_t {
  kNeighbours,  // as Llama's GGUF files have their queries and keys
  kHalves,      // NeoX
};

struct RopeOptions {
  Pairing pairing = Pairing::kHalves;
  std::string suffix{};  // of the keys for the base and the size
  float base = 10000;    // if the file has none
  bool scaled = true;    // whether the file's scaling and factors apply
  bool rounds_yarn_ramp = true;
  // Of the first pairs, so many turn down a picture and so many across it, each every third.
  uint32_t pairs_down = 0;
  uint32_t pairs_across = 0;
};

// What the model was trained for before its context was stretched.
uint32_t original_context(Builder& builder);

RopeUse read_rope(Builder& builder, uint32_t head_size, const RopeOptions& options = {});

}  // namespace egang
