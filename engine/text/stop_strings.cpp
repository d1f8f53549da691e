#include "engine/text/stop_strings.hpp"

#include <algorithm>
#include <utility>

namespace egang {

size_t StopStrings::Pattern::step(size_t length, char byte) const noexcept {
  while (length > 0 && text[length] != byte) {
    length = fallback[length];
  }
  return text[length] == byte ? length + 1 : 0;
}

StopStrings::StopStrings(std::span<const std::string> strings, size_t least_indent)
    : least_indent_(least_indent) {
  for (const std::string& text : strings) {
    if (text.empty()) {
      continue;
    }
    Pattern pattern{.text = text, .fallback = std::vector<size_t>(text.size())};
    for (size_t length = 2; length < text.size(); ++length) {
      pattern.fallback[length] = pattern.step(pattern.fallback[length - 1], text[length - 1]);
    }
    patterns_.push_back(std::move(pattern));
  }
}

void StopStrings::follow_indent(char byte) noexcept {
  if (byte == '\n') {
    line_start_ = 1;
  } else if (line_start_ > 0) {
    const bool is_blank = byte == ' ' || byte == '\t' || byte == '\r';
    found_ = !is_blank;
    line_start_ = is_blank && line_start_ == least_indent_ ? 0 : line_start_ + 1;
  }
}

bool StopStrings::feed(std::string_view bytes) noexcept {
  for (const char byte : bytes) {
    if (found_) {
      break;
    }
    ++fed_;
    if (least_indent_ > 0) {
      follow_indent(byte);
    }
    for (Pattern& pattern : patterns_) {
      pattern.matched = pattern.step(pattern.matched, byte);
      found_ = found_ || pattern.matched == pattern.text.size();
    }
  }
  return found_;
}

size_t StopStrings::clear_bytes() const noexcept {
  size_t held = line_start_;
  for (const Pattern& pattern : patterns_) {
    if (!found_ || pattern.matched == pattern.text.size()) {
      held = std::max(held, pattern.matched);
    }
  }
  return fed_ - held;
}

const std::string* StopStrings::found_string() const {
  const std::string* longest = nullptr;
  for (const Pattern& pattern : patterns_) {
    if (pattern.matched == pattern.text.size() &&
        (longest == nullptr || pattern.matched > longest->size())) {
      longest = &pattern.text;
    }
  }
  return longest;
}

}  // namespace egang
