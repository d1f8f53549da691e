#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <span>
#include <string>

#include "daemon/serving/models/file_facts.hpp"
#include "daemon/serving/models/footprint.hpp"
#include "daemon/serving/models/input_format.hpp"
#include "engine/chat/chat_format.hpp"
#include "engine/chat/reply/markers.hpp"
#include "engine/sampling/grammar/token_trie.hpp"
#include "engine/text/infill_format.hpp"
#include "engine/text/tokenizer.hpp"
#include "shared/utilities/memory_budget.hpp"

namespace egang {

using ModelId = uint32_t;

// What the registry tells a model of its place in the engine.
struct ModelPlacement {
  ModelId id = 0;
  LoadOptions load{};
  // The most bytes that the model and one of its sequences could ever have.
  std::function<uint64_t()> most_bytes = [] { return UINT64_MAX; };
  MemoryBudget* budget = nullptr;
};

// A sentence that says what a model of this kind is for.
std::string wrong_kind(const std::string& name, Head head);

// Reads the headers of a model and of its draft. Throws Error for one that cannot be served.
Footprint read_footprint(const GgufFile& file, const ModelSettings& settings, LoadOptions load);

// All that comes from a model's header: enough to read a request and to write its reply. It is
// immutable, so threads share it.
class ModelInfo {
 public:
  // Throws Error, naming the cause, for a file or a setting that cannot be served.
  ModelInfo(const GgufFile& file, ModelSettings settings, ModelPlacement placement = {});

  ModelId id() const { return placement_.id; }
  const ModelSettings& settings() const { return settings_; }
  const std::string& name() const { return settings_.name; }
  const ModelConfig& config() const { return footprint_.config; }
  const Footprint& footprint() const { return footprint_; }
  Isa isa() const { return placement_.load.isa; }
  // These are as they were when the header was read.
  const FileFacts& file() const { return file_; }
  const std::string& stamp() const { return file_.stamp; }
  const Tokenizer& tokenizer() const { return tokenizer_; }

  // The most tokens of prompt and answer, by the settings and the memory. It never shrinks.
  uint32_t context() const { return std::min(footprint_.wanted_context, context_in_memory()); }
  uint32_t context_in_memory() const { return footprint_.context_within(placement_.most_bytes()); }

  // What the model and one request could ever have.
  uint64_t most_bytes() const { return placement_.most_bytes(); }

  // Null unless the model can see.
  const TowerInfo* tower() const {
    return footprint_.tower.info ? &*footprint_.tower.info : nullptr;
  }

  // Null unless the model is an encoder.
  const InputFormat* input_format() const { return input_format_ ? &*input_format_ : nullptr; }

  // Null unless the model has tokens for filling in the middle of a text.
  const InfillFormat* infill_format() const { return infill_format_ ? &*infill_format_ : nullptr; }

  // Null where the model can only complete raw text, and then no_chat_reason() says why.
  const ChatFormat* chat_format() const { return chat_format_ ? &*chat_format_ : nullptr; }
  const std::string& no_chat_reason() const { return no_chat_reason_; }
  bool has_chat_template() const { return has_chat_template_; }
  // Those that any of its replies may have.
  const Markers& all_markers() const { return markers_; }
  // The tokens as a grammar sees them. The first call builds it.
  const TokenTrie& token_trie() const;
  // As a request's fields, with the config file's on top.
  const OrderedJson& recommended_sampling() const { return recommended_sampling_; }
  // Whether those are the defaults.
  bool samples_as_recommended() const {
    return settings_.samples_as_recommended || !settings_.sampling.empty();
  }
  // The tokens that must never be sampled, in ascending order.
  std::span<const Token> suppressed_tokens() const { return tokenizer_.suppressed(); }

 private:
  void choose_chat_format(const GgufFile& file);

  ModelSettings settings_;
  ModelPlacement placement_;
  Footprint footprint_;
  Reservation memory_;
  FileFacts file_;
  Tokenizer tokenizer_;
  OrderedJson recommended_sampling_;
  std::optional<ChatFormat> chat_format_;
  std::optional<InputFormat> input_format_;
  std::optional<InfillFormat> infill_format_;
  Markers markers_;
  mutable std::once_flag has_trie_;
  mutable std::optional<TokenTrie> trie_;
  std::string no_chat_reason_;
  bool has_chat_template_ = false;
};

}  // namespace egang
