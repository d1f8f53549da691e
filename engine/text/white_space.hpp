// Unicode's White_Space in valid UTF-8.
#pragma once

#include <cstdint>
#include <string_view>

#include "shared/utilities/interruption.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {

// SentencePiece spells a space so, and GGUF marks the start of a word in WordPiece with it.
constexpr std::string_view kSpaceMarker = "▁";

constexpr bool is_white_space(char32_t code) {
  if (code < 0x80) {
    return code == ' ' || (code >= '\t' && code <= '\r');
  }
  return code == 0x85 || code == 0xa0 || code == 0x1680 || (code >= 0x2000 && code <= 0x200a) ||
         code == 0x2028 || code == 0x2029 || code == 0x202f || code == 0x205f || code == 0x3000;
}

// As first_character, but without a call for ASCII.
inline Utf8Character character_at(std::string_view text, size_t offset) {
  const auto byte = static_cast<uint8_t>(text[offset]);
  return byte < 0x80 ? Utf8Character{byte, 1} : first_character(text.substr(offset));
}

inline std::string_view without_leading_space(std::string_view text) {
  while (!text.empty() && is_white_space(character_at(text, 0).code)) {
    interruption_point();
    text.remove_prefix(character_at(text, 0).size);
  }
  return text;
}

inline std::string_view without_trailing_space(std::string_view text) {
  while (!text.empty()) {
    interruption_point();
    size_t last = text.size() - 1;
    while (last > 0 && (text[last] & 0xc0) == 0x80) {
      --last;
    }
    if (!is_white_space(character_at(text, last).code)) {
      break;
    }
    text = text.substr(0, last);
  }
  return text;
}

}  // namespace egang
