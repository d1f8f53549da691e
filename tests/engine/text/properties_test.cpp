// Seeded random inputs, against plain definitions.
#include <catch2/catch_test_macros.hpp>
#include <random>

#include "engine/text/text_stream.hpp"
#include "tests/support/tiny_tokenizers.hpp"

namespace egang::test {
namespace {

std::string random_text(std::mt19937& random, std::span<const std::string_view> parts,
                        size_t most) {
  std::string text;
  for (size_t count = 1 + random() % most; count > 0; --count) {
    text += parts[random() % parts.size()];
  }
  return text;
}

TEST_CASE("random text comes back from every tokenizer as it went in") {
  constexpr std::array<std::string_view, 18> kParts = {
      " ",  "  ", "\n", "\r\n", "\t",     "the", "in", "A",          "'s",
      "'T", "7",  "42", "?!",   "\u0301", "é",   "世", "\U0001F600", "<|im_end|>"};
  std::mt19937 random(1);
  for (const TinyTokenizer& tiny : tiny_tokenizers()) {
    for (int trial = 0; trial < 300; ++trial) {
      const std::string text = random_text(random, kParts, 30);
      CAPTURE(text);
      REQUIRE(tiny.round_trip(text) == text);
    }
  }
}

TEST_CASE("random stop strings cut random text where a plain search does") {
  constexpr std::array<std::string_view, 3> kParts = {"a", "b", "é"};
  std::mt19937 random(2);
  for (int trial = 0; trial < 3000; ++trial) {
    const std::string text = random_text(random, kParts, 24);
    std::vector<std::string> stops(1 + random() % 3);
    std::pair<size_t, size_t> first(SIZE_MAX, text.size());  // its end and its start
    for (std::string& stop : stops) {
      stop = random_text(random, kParts, 6);
      if (const size_t start = text.find(stop); start != std::string::npos) {
        first = std::min(first, {start + stop.size(), start});
      }
    }
    TextStream stream(stops);
    std::string streamed;
    for (size_t at = 0, length = 0; at < text.size(); at += length) {
      length = 1 + random() % 4;
      streamed += stream.push(std::string_view(text).substr(at, length));
    }
    streamed += stream.finish();
    CAPTURE(text, stops);
    REQUIRE(streamed == text.substr(0, first.second));
  }
}

}  // namespace
}  // namespace egang::test
