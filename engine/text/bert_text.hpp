// BERT's rules for characters, as the `tokenizers` package applies them.
#pragma once

#include <string>
#include <string_view>

#include "engine/text/vocabulary.hpp"

namespace egang {

// Takes valid UTF-8. A run of more than 256 combining marks is put in order in parts.
std::string bert_normalized(std::string_view text, const BertNormalization& options);

bool is_bert_punctuation_beyond_ascii(char32_t code);

// Each such character is a word of its own. ASCII's symbols, such as $ and ^, count too.
inline bool is_bert_punctuation(char32_t code) {
  if (code >= 0x80) {
    return is_bert_punctuation_beyond_ascii(code);
  }
  return (code >= '!' && code <= '/') || (code >= ':' && code <= '@') ||
         (code >= '[' && code <= '`') || (code >= '{' && code <= '~');
}

}  // namespace egang
