#include "shared/utilities/utf8.hpp"

#include <unicode/utf8.h>

#include <algorithm>
#include <array>
#include <cstdint>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr std::string_view kReplacement = "\ufffd";

enum class Shape : uint8_t { kWhole, kUnfinished, kBroken };

struct Sequence {
  Shape shape;
  size_t length;
  char32_t code;
};

// Of a sequence that is not whole, ICU takes the bytes with which a character could begin.
Sequence first_sequence(std::string_view bytes) {
  const auto* units = reinterpret_cast<const uint8_t*>(bytes.data());
  size_t length = 0;
  UChar32 code = 0;
  U8_NEXT(units, length, bytes.size(), code);
  if (code >= 0) {
    return {Shape::kWhole, length, static_cast<char32_t>(code)};
  }
  const bool may_go_on = length == bytes.size() && U8_IS_LEAD(units[0]);
  return {may_go_on ? Shape::kUnfinished : Shape::kBroken, length, U'\ufffd'};
}

}  // namespace

size_t valid_utf8_prefix(std::string_view bytes) {
  size_t offset = 0;
  while (offset < bytes.size()) {
    const Sequence sequence = first_sequence(bytes.substr(offset));
    if (sequence.shape != Shape::kWhole) {
      break;
    }
    offset += sequence.length;
  }
  return offset;
}

void require_utf8(std::string_view bytes, std::string_view what) {
  const size_t offset = valid_utf8_prefix(bytes);
  if (offset < bytes.size()) {
    throw Error(
        "{} is not UTF-8: byte 0x{:02x} at offset {} starts no character. Convert it first.", what,
        static_cast<uint8_t>(bytes[offset]), offset);
  }
}

Utf8Character first_character(std::string_view text) {
  const Sequence sequence = first_sequence(text);
  return {sequence.code, sequence.length};
}

size_t count_characters(std::string_view text) {
  return std::ranges::count_if(text, [](char byte) { return !U8_IS_TRAIL(byte); });
}

std::string utf8_of(char32_t code) {
  std::array<uint8_t, U8_MAX_LENGTH> bytes{};
  size_t size = 0;
  U8_APPEND_UNSAFE(bytes, size, code);
  return {bytes.begin(), bytes.begin() + size};
}

std::string Utf8Repair::push(std::string_view bytes) {
  held_ += bytes;
  std::string text;
  std::string_view rest = held_;
  while (!rest.empty()) {
    const Sequence sequence = first_sequence(rest);
    if (sequence.shape == Shape::kUnfinished) {
      break;
    }
    text += sequence.shape == Shape::kWhole ? rest.substr(0, sequence.length) : kReplacement;
    rest.remove_prefix(sequence.length);
  }
  held_.erase(0, held_.size() - rest.size());
  return text;
}

std::string Utf8Repair::finish() {
  if (held_.empty()) {
    return {};
  }
  held_.clear();
  return std::string(kReplacement);
}

}  // namespace egang
