#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "engine/formats/gguf_writer.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang::test {

struct TinyTokenizer {
  Tokenizer tokenizer;

  // The bytes of the text's tokens.
  std::string round_trip(std::string_view text) const;
};

// The tiny model's vocabulary with each pre-tokenizer, and one for SentencePiece.
std::vector<TinyTokenizer> tiny_tokenizers();

// Each of these replaces the model's tokenizer with one of kTinyVocabularySize tokens, under the
// keys that llama.cpp's converter writes.

// Uncased, with [PAD], [UNK], [CLS], [SEP] and [MASK] as 0 to 4. It spells any ASCII text.
void set_tiny_word_piece(GgufWriter& model);
// Like XLM-RoBERTa's, with <s>, <pad>, </s>, <unk> and <mask> as 0 to 4. It spells any printable
// ASCII text, and normalizes with tiny_charsmap().
void set_tiny_unigram(GgufWriter& model);

// It turns tabs and newlines into spaces, "ﬁ" into "fi", "＜" into "<", and e with a combining
// acute into "é". It drops U+0001.
std::string tiny_charsmap();
void set_charsmap(GgufWriter& model, std::string_view bytes);

Tokenizer tokenizer_of(const GgufWriter& model);

}  // namespace egang::test
