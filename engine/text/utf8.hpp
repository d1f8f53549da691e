#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace egang {

// The length of the longest prefix that is whole, valid UTF-8.
size_t valid_utf8_prefix(std::string_view bytes);

// Throws Error, naming `what` and the first bad byte, unless the bytes are valid UTF-8.
void require_utf8(std::string_view bytes, std::string_view what);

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

}  // namespace egang
