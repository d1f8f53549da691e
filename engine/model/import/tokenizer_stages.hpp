// The normalizers and pre-tokenizers of WordPiece and Unigram, as GGUF metadata.
#pragma once

#include <nlohmann/json.hpp>

#include "engine/formats/gguf_writer.hpp"

namespace egang {

// Both take the whole tokenizer.json, and throw Error, by name, for a step that ours would not
// match.
void write_word_piece_stages(const nlohmann::json& file, GgufWriter& writer);
void write_unigram_stages(const nlohmann::json& file, GgufWriter& writer);

}  // namespace egang
