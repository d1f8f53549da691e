// A marker is a special token that gives a reply its structure, such as </think>. A model can also
// write the same letters in ordinary tokens, and then they are only text. So between the model and
// a reply's parser, the real token's spelling has a flag before it.
#pragma once

#include <string>
#include <string_view>

namespace egang {

// UTF-8 never has this byte.
constexpr char kMarkerFlag = '\xff';

constexpr bool may_begin_marker(char32_t code) {
  return code == '<' || code == '[';
}

// Of one token's bytes.
constexpr std::string_view after_flag(std::string_view bytes) {
  return bytes.substr(bytes.starts_with(kMarkerFlag) ? 1 : 0);
}

inline std::string without_flags(std::string_view text) {
  std::string plain(text);
  std::erase(plain, kMarkerFlag);
  return plain;
}

}  // namespace egang
