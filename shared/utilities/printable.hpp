// A terminal obeys control characters, and a line break forges a line of a log. So text from a
// model, a file or a caller goes through printable() on its way to either.
#pragma once

#include <fmt/core.h>
#include <unicode/utf8.h>

#include <cstdint>
#include <cstdio>
#include <string>
#include <string_view>
#include <utility>

namespace egang {

enum class Layout : uint8_t {
  kOneLine,
  kKeep,  // line feeds and tabs stay as they are
};

// Spells each control character (C0, DEL and C1) as JSON does, so that JSON keeps its meaning. A
// byte that is not UTF-8 becomes \xNN, since some terminals take a lone 0x9b for a control too.
inline std::string printable(std::string_view text, Layout layout = Layout::kOneLine) {
  const auto* bytes = reinterpret_cast<const uint8_t*>(text.data());
  std::string shown;
  for (size_t next = 0; next < text.size();) {
    const size_t start = next;
    UChar32 code = 0;
    U8_NEXT(bytes, next, text.size(), code);
    const bool is_control = code < 0x20 || (code >= 0x7f && code < 0xa0);
    if (code < 0) {
      next = start + 1;
      shown += fmt::format("\\x{:02x}", bytes[start]);
    } else if (!is_control || (layout == Layout::kKeep && (code == '\n' || code == '\t'))) {
      shown += text.substr(start, next - start);
    } else {
      shown += code == '\n' ? "\\n" : fmt::format("\\u{:04x}", code);
    }
  }
  return shown;
}

// Writes one printable line to standard error.
template <typename... Arguments>
void print_notice(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  const std::string line = printable(fmt::format(format, std::forward<Arguments>(arguments)...));
  std::fputs((line + "\n").c_str(), stderr);
}

}  // namespace egang
