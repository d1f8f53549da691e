#include "shared/utilities/printable.hpp"

#include <catch2/catch_test_macros.hpp>

namespace egang {
namespace {

using namespace std::string_view_literals;

TEST_CASE("Every control character is spelled out") {
  for (int code = 0; code < 0xa0; code = code == 0x1f ? 0x7f : code + 1) {
    const std::string character = std::string(code < 0x80 ? "" : "\xc2") + static_cast<char>(code);
    CAPTURE(code);
    CHECK(printable(character) == (code == '\n' ? "\\n" : fmt::format("\\u{:04x}", code)));
  }
  CHECK(printable("a\x1b]0;title\a\0b"sv) == R"(a\u001b]0;title\u0007\u0000b)");
}

TEST_CASE("Printable text keeps its letters, also those whose bytes look like C1 controls") {
  constexpr auto kText = " ~\u00a0Grüße, Ûśě, 世界, 🙂, \ufffd and a \\ too";
  CHECK(printable(kText) == kText);
}

TEST_CASE("Printable text may keep its line feeds and tabs, but no carriage return") {
  CHECK(printable("a\n\tb\r\b", Layout::kKeep) == "a\n\tb\\u000d\\u0008");
}

TEST_CASE("Bytes that are not UTF-8 are spelled out, and hide no control character") {
  CHECK(printable("\x9b[") == R"(\x9b[)");
  CHECK(printable("\xc0\x9b") == R"(\xc0\x9b)");
  CHECK(printable("\xe4\xb8\x1b") == R"(\xe4\xb8\u001b)");
  CHECK(printable("x\xf0\x9f") == R"(x\xf0\x9f)");
}

}  // namespace
}  // namespace egang
