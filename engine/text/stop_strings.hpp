#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace egang {

// Finds the first stop string to end in a stream of bytes, however the stream is split. Of those
// that end on the same byte, the longest counts.
class StopStrings {
 public:
  // Empty strings stop nothing. A line after the first also stops the text, at the line break
  // before it, if it is not blank and begins with fewer than `least_indent` spaces and tabs.
  explicit StopStrings(std::span<const std::string> strings, size_t least_indent = 0);

  // Returns whether a stop string has been found. It does not allocate, and is linear in the bytes.
  bool feed(std::string_view bytes) noexcept;

  // How many of the bytes so far are certain to lie before any stop string.
  size_t clear_bytes() const noexcept;

  bool found() const noexcept { return found_; }
  // Null until then.
  const std::string* found_string() const;

 private:
  // One Knuth-Morris-Pratt automaton.
  struct Pattern {
    std::string text;
    std::vector<size_t> fallback;  // for each matched length, that of its longest proper border
    size_t matched = 0;

    size_t step(size_t length, char byte) const noexcept;
  };

  void follow_indent(char byte) noexcept;

  std::vector<Pattern> patterns_;
  size_t least_indent_;
  // The bytes from the last line break on, until the line has proved to be indented enough.
  size_t line_start_ = 0;
  size_t fed_ = 0;
  bool found_ = false;
};

}  // namespace egang
