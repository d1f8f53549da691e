#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "engine/text/tokenizer.hpp"

namespace egang::test {

struct TinyTokenizer {
  Tokenizer tokenizer;

  // The bytes of the text's tokens.
  std::string round_trip(std::string_view text) const;
};

// The tiny model's vocabulary with each pre-tokenizer, and one for SentencePiece.
std::vector<TinyTokenizer> tiny_tokenizers();

}  // namespace egang::test
