// Python's view of the characters of valid UTF-8.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "shared/utilities/utf8.hpp"

namespace egang::jinja {

struct Character {
  char32_t code;
  size_t start;
  size_t size;

  size_t end() const { return start + size; }
};

Character character_at(std::string_view text, size_t start);
Character character_before(std::string_view text, size_t end);

class Characters {
 public:
  struct Iterator {
    std::string_view text;
    size_t start;

    Character operator*() const { return character_at(text, start); }
    void operator++() { start = character_at(text, start).end(); }
    bool operator!=(const Iterator& other) const { return start != other.start; }
  };

  explicit Characters(std::string_view text) : text_(text) {}

  Iterator begin() const { return {text_, 0}; }
  Iterator end() const { return {text_, text_.size()}; }

 private:
  std::string_view text_;
};

// Where the character with this index begins, or the end.
size_t offset_of_character(std::string_view text, size_t index);

bool is_space(char32_t code);
bool is_line_break(char32_t code);
// 0 to 9, as the syntax of numbers has them.
bool is_digit(char32_t code);
// As str.isdecimal, str.isdigit and str.isnumeric.
bool is_decimal(char32_t code);
bool is_any_digit(char32_t code);
bool is_numeric(char32_t code);
bool is_letter(char32_t code);
bool continues_name(char32_t code);
bool is_upper(char32_t code);
bool is_lower(char32_t code);
bool has_case(char32_t code);
bool is_printable(char32_t code);

std::string upper_of(char32_t code);
std::string lower_of(char32_t code);
std::string title_of(char32_t code);

}  // namespace egang::jinja
