#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace egang {

// The length of the longest prefix that is whole, valid UTF-8.
size_t valid_utf8_prefix(std::string_view bytes);

// Throws Error, naming `what` and the first bad byte, unless the bytes are valid UTF-8.
void require_utf8(std::string_view bytes, std::string_view what);

// These take valid UTF-8.

struct Utf8Character {
  char32_t code;
  size_t size;
};

// Bytes that are no character give U+FFFD.
Utf8Character first_character(std::string_view text);
size_t count_characters(std::string_view text);
std::string utf8_of(char32_t code);

// Turns bytes that arrive in pieces into valid UTF-8. The whole result is the same at any split.
class Utf8Repair {
 public:
  // Holds back a character that has begun but not ended. Each broken sequence becomes one U+FFFD.
  std::string push(std::string_view bytes);

  // U+FFFD if the bytes ended inside a character.
  std::string finish();

 private:
  std::string held_;
};

// The same for bytes that are all there.
inline std::string repaired_utf8(std::string_view bytes) {
  Utf8Repair repair;
  std::string text = repair.push(bytes);
  return text += repair.finish();
}

}  // namespace egang
