#include "engine/text/text_stream.hpp"

#include <catch2/catch_test_macros.hpp>
#include <random>
#include <vector>

namespace egang::test {
namespace {

using Strings = std::vector<std::string>;

// Bit i of `cuts` ends a piece after byte i.
std::string stream(std::string_view bytes, const Strings& stop, uint32_t cuts) {
  TextStream stream(stop);
  std::string text;
  size_t start = 0;
  for (size_t end = 1; end <= bytes.size(); ++end) {
    if (end == bytes.size() || (cuts >> (end - 1) & 1) != 0) {
      const std::string piece = stream.push(bytes.substr(start, end - start));
      REQUIRE(valid_utf8_prefix(piece) == piece.size());
      text += piece;
      start = end;
    }
  }
  return text + stream.finish();
}

void require_at_every_split(std::string_view bytes, const Strings& stop, const std::string& text) {
  for (uint32_t cuts = 0; cuts < 1U << (bytes.size() - 1); ++cuts) {
    CAPTURE(bytes, cuts);
    REQUIRE(stream(bytes, stop, cuts) == text);
  }
}

std::string before_first_stop(std::string_view text, const Strings& stops) {
  for (size_t end = 1; end <= text.size(); ++end) {
    size_t longest = 0;
    for (const std::string& stop : stops) {
      if (text.substr(0, end).ends_with(stop)) {
        longest = std::max(longest, stop.size());
      }
    }
    if (longest > 0) {
      return std::string(text.substr(0, end - longest));
    }
  }
  return std::string(text);
}

TEST_CASE("characters that span tokens come out whole") {
  require_at_every_split("aé€🦙", {}, "aé€🦙");
}

TEST_CASE("each broken sequence becomes one replacement character") {
  require_at_every_split("\x80z", {}, "\uFFFDz");
  require_at_every_split("\xe2\x82z", {}, "\uFFFDz");
  require_at_every_split("z\xf0\x9f\xa6", {}, "z\uFFFD");
  require_at_every_split("\xc0\xaf", {}, "\uFFFD\uFFFD");                      // overlong
  require_at_every_split("\xed\xa0\x80", {}, "\uFFFD\uFFFD\uFFFD");            // a surrogate
  require_at_every_split("\xf4\x90\x80\x80", {}, "\uFFFD\uFFFD\uFFFD\uFFFD");  // past U+10FFFF
}

TEST_CASE("a stop string is found at any split, and nothing of it is shown") {
  require_at_every_split("one STOP two", {"STOP"}, "one ");
  require_at_every_split("aaabx", {"aab"}, "a");
  require_at_every_split("é€é!", {"€é"}, "é");
  require_at_every_split("one STO", {"STOP", ""}, "one STO");
}

TEST_CASE("overlapping stop strings end the text where a plain search does") {
  std::mt19937 random(1);
  const auto word = [&random](size_t length) {
    std::string text;
    while (text.size() < length) {
      text += "ab"[random() % 2];
    }
    return text;
  };
  for (int trial = 0; trial < 2000; ++trial) {
    const std::string text = word(24);
    const Strings stops = {word(3 + random() % 5), word(3 + random() % 5)};
    CAPTURE(text, stops);
    REQUIRE(stream(text, stops, random()) == before_first_stop(text, stops));
  }
}

TEST_CASE("text is held back only while it could begin a stop string") {
  TextStream stream(Strings{"STOP"});
  CHECK(stream.push("a ST") == "a ");
  CHECK(stream.push("AR") == "STAR");
}

}  // namespace
}  // namespace egang::test
