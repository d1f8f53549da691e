// What a model takes of memory, and how long a context that leaves. All of it follows from the
// file's header.
#pragma once

#include <cstdint>
#include <optional>

#include "daemon/serving/models/model_settings.hpp"
#include "daemon/serving/models/tower_info.hpp"
#include "engine/model/forward.hpp"

namespace egang {

// What all the models of one engine are loaded with.
struct LoadOptions {
  Isa isa = best_isa();
  uint32_t slots = 1;
  uint32_t parallel = 8;
};

struct Footprint {
  // Throws Error if the settings ask for a longer context than the model was trained for.
  Footprint(const ModelSettings& settings, ModelConfig own, std::optional<ModelConfig> of_draft,
            FoundTower found, LoadOptions load);

  // The most positions of one sequence, if the model and that sequence have so many bytes.
  uint32_t context_within(uint64_t bytes) const;
  // Of an encoder: a pack that holds an input of this length.
  uint64_t pack_bytes(uint32_t length) const;
  // What a sequence or an input of this length needs beside the loaded model.
  uint64_t bytes_for(uint32_t length) const;

  ModelConfig config;
  std::optional<ModelConfig> draft;
  FoundTower tower;         // it is no part of the bytes below
  uint32_t wanted_context;  // if memory were no object
  uint32_t pack_capacity;   // of the pack that an encoder's requests share
  ForwardOptions forward;
  ForwardOptions draft_forward;
  uint64_t header_bytes;  // the tokenizer and the template
  uint64_t loaded_bytes;  // the weights and the workspace
};

// What the tokenizer of so large a vocabulary takes. Building it takes twice as much.
uint64_t tokenizer_bytes(uint32_t vocabulary_size);

}  // namespace egang
