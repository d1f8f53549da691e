#pragma once

#include <cstdint>
#include <nlohmann/json.hpp>
#include <optional>
#include <vector>

#include "engine/formats/gguf_writer.hpp"

namespace egang {

// The special tokens that tokenizer.json puts around one text or two.
struct PostProcessor {
  std::vector<int32_t> prefix;
  std::vector<int32_t> suffix;
  // Absent if the template for pairs is more than the one for a text with a separator inside.
  std::optional<std::vector<int32_t>> separator;
  std::optional<uint32_t> second_type_from;

  void write(GgufWriter& writer) const;
};

// Chat models' tokenizers never do.
bool appends_tokens(const nlohmann::json& stage);

// Throws Error, by name, for a stage that ours would not match.
PostProcessor read_post_processor(const nlohmann::json& stage, uint32_t vocabulary_size);

}  // namespace egang
