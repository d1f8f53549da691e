#include "engine/chat/jinja/lexer.hpp"

#include <unicode/uchar.h>
#include <unicode/utf.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <optional>

#include "engine/chat/jinja/unicode.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang::jinja {
namespace {

size_t leading_space(std::string_view text) {
  size_t size = 0;
  while (size < text.size() && is_space(character_at(text, size).code)) {
    size = character_at(text, size).end();
  }
  return size;
}

std::string_view without_trailing_space(std::string_view text) {
  while (!text.empty() && is_space(character_before(text, text.size()).code)) {
    text = text.substr(0, character_before(text, text.size()).start);
  }
  return text;
}

// Every line ends in \n, but for the last.
std::string with_plain_line_ends(std::string_view source) {
  std::string text;
  for (size_t index = 0; index < source.size(); ++index) {
    index += source.substr(index).starts_with("\r\n") ? 1 : 0;
    text += source[index] == '\r' ? '\n' : source[index];
  }
  text.resize(text.size() - (text.ends_with('\n') ? 1 : 0));
  return text;
}

class Lexer {
 public:
  explicit Lexer(std::string_view source) : source_(with_plain_line_ends(source)), rest_(source_) {}

  std::vector<Lexeme> run() {
    for (size_t tag = 0; (tag = find_tag()) != rest_.npos;) {
      const char kind = rest_[tag + 1];
      read_text_before(tag);
      if (kind == '#') {
        skip_comment();
      } else if (kind == '{') {
        read_tag(Kind::kOutputBegin, "}}", Kind::kOutputEnd);
      } else if (const std::optional<size_t> size = size_of_bare_block(rest_, "raw")) {
        read_raw(*size);
      } else {
        read_tag(Kind::kBlockBegin, "%}", Kind::kBlockEnd);
      }
    }
    emit(Kind::kText, std::string(rest_));
    emit(Kind::kEnd, "");
    return std::move(lexemes_);
  }

 private:
  using Kind = Lexeme::Kind;

  [[noreturn]] void fail(std::string_view complaint) const {
    throw Error("line {}: {}", line_, complaint);
  }

  void emit(Kind kind, std::string text) {
    if (kind != Kind::kText || !text.empty()) {
      lexemes_.push_back({kind, std::move(text), line_});
    }
  }

  std::string_view take(size_t size) {
    const std::string_view taken = rest_.substr(0, size);
    line_ += std::ranges::count(taken, '\n');
    rest_.remove_prefix(taken.size());
    return taken;
  }

  bool skip(std::string_view text) { return rest_.starts_with(text) && !take(text.size()).empty(); }

  size_t find_tag() const {
    size_t tag = rest_.find('{');
    while (tag != rest_.npos && rest_.substr(tag + 1, 1).find_first_of("{%#") != 0) {
      tag = rest_.find('{', tag + 1);
    }
    return tag;
  }

  // Also takes the tag's opening.
  void read_text_before(size_t tag) {
    std::string_view text = rest_.substr(0, tag);
    const std::string_view sign = rest_.substr(tag + 2, 1);
    const size_t line_start = text.rfind('\n') + 1;
    const bool begins_line = line_start > 0 || rest_.data() == source_.data() ||
                             source_[rest_.data() - source_.data() - 1] == '\n';
    if (sign == "-") {
      text = without_trailing_space(text);
    } else if (sign != "+" && rest_[tag + 1] != '{' && begins_line &&
               without_trailing_space(text).size() <= line_start) {
      text = text.substr(0, line_start);
    }
    emit(Kind::kText, std::string(text));
    take(tag + (sign == "-" || sign == "+" ? 3 : 2));
  }

  // Takes a tag's closing if it is next, and the white space that goes with it.
  bool skip_closing(std::string_view closing) {
    const bool is_block = closing != "}}";
    if (skip("-" + std::string(closing))) {
      take(leading_space(rest_));
      return true;
    }
    if (is_block && skip("+" + std::string(closing))) {
      return true;
    }
    if (!skip(closing)) {
      return false;
    }
    take(is_block && rest_.starts_with('\n') ? 1 : 0);
    return true;
  }

  void skip_comment() {
    const size_t end = rest_.find("#}");
    if (end == rest_.npos) {
      fail("a comment has no end");
    }
    take(end > 0 && (rest_[end - 1] == '-' || rest_[end - 1] == '+') ? end - 1 : end);
    skip_closing("#}");
  }

  // Up to the closing, if the block has this word and nothing else.
  static std::optional<size_t> size_of_bare_block(std::string_view text, std::string_view word) {
    size_t size = leading_space(text);
    if (!text.substr(size).starts_with(word)) {
      return std::nullopt;
    }
    size += word.size();
    size += leading_space(text.substr(size));
    text.remove_prefix(size);
    text.remove_prefix(text.starts_with('-') || text.starts_with('+') ? 1 : 0);
    return text.starts_with("%}") ? std::optional(size) : std::nullopt;
  }

  void read_raw(size_t opening) {
    take(opening);
    if (!skip("%}")) {
      skip_closing("%}");
    }
    for (size_t tag = rest_.find("{%"); tag != rest_.npos; tag = rest_.find("{%", tag + 1)) {
      std::string_view inside = rest_.substr(tag + 2);
      inside.remove_prefix(inside.starts_with('-') || inside.starts_with('+') ? 1 : 0);
      if (const std::optional<size_t> size = size_of_bare_block(inside, "endraw")) {
        read_text_before(tag);
        take(*size);
        skip_closing("%}");
        return;
      }
    }
    fail("'raw' has no end");
  }

  void read_tag(Kind begin, std::string_view closing, Kind end) {
    emit(begin, "");
    size_t open_brackets = 0;
    for (take(leading_space(rest_)); open_brackets > 0 || !skip_closing(closing);
         take(leading_space(rest_))) {
      if (rest_.empty()) {
        fail("a tag has no end");
      }
      const char next = rest_.front();
      open_brackets += next == '(' || next == '[' || next == '{' ? 1 : 0;
      open_brackets -= open_brackets > 0 && (next == ')' || next == ']' || next == '}') ? 1 : 0;
      read_lexeme();
    }
    emit(end, std::string(closing));
  }

  void read_lexeme() {
    const char32_t first = character_at(rest_, 0).code;
    if (first == '"' || first == '\'') {
      read_string();
    } else if (is_digit(first)) {
      read_number();
    } else if (continues_name(first) && (is_letter(first) || first == '_')) {
      emit(Kind::kName, std::string(take(size_of_word())));
    } else {
      static constexpr std::array kPairs = {"//", "**", "==", "!=", ">=", "<="};
      const size_t size = std::ranges::count(kPairs, rest_.substr(0, 2)) > 0 ? 2 : 1;
      if (size == 1 && rest_.substr(0, 1).find_first_of("+-*/%~[](){}<>=.:|,") != 0) {
        fail(fmt::format("'{}' is not expected", utf8_of(first)));
      }
      emit(Kind::kSign, std::string(take(size)));
    }
  }

  size_t size_of_word() const {
    for (const Character next : Characters(rest_)) {
      if (!continues_name(next.code)) {
        return next.start;
      }
    }
    return rest_.size();
  }

  bool has_digit_at(size_t index) const { return index < rest_.size() && is_digit(rest_[index]); }

  size_t end_of_digits(size_t index) const {
    while (has_digit_at(index) || (rest_.substr(index, 1) == "_" && has_digit_at(index + 1))) {
      ++index;
    }
    return index;
  }

  void read_number() {
    const bool has_base = rest_.starts_with('0') && rest_.substr(1, 1).find_first_of("xXoObB") == 0;
    const size_t whole = has_base ? size_of_word() : end_of_digits(0);
    size_t size = whole;
    // In a.0.1 the numbers are indices.
    if (!has_base && source_[rest_.data() - source_.data() - 1] != '.') {
      size =
          rest_.substr(size, 1) == "." && has_digit_at(size + 1) ? end_of_digits(size + 1) : size;
      if (rest_.substr(size, 1).find_first_of("eE") == 0) {
        const size_t digits = size + (rest_.substr(size + 1, 1).find_first_of("+-") == 0 ? 2 : 1);
        size = has_digit_at(digits) ? end_of_digits(digits) : size;
      }
    }
    std::string text(take(size));
    std::erase(text, '_');
    emit(size == whole ? Kind::kInteger : Kind::kReal, std::move(text));
  }

  void read_string() {
    const std::string_view quote = take(1);
    std::string text;
    while (!skip(quote)) {
      if (rest_.empty()) {
        fail("a string has no end");
      }
      text += skip("\\") ? read_escape() : std::string(take(1));
    }
    emit(Kind::kString, std::move(text));
  }

  std::string read_escape() {
    constexpr std::string_view kLetters = "ntrabfv\\'\"";
    constexpr std::string_view kMeanings = "\n\t\r\a\b\f\v\\'\"";
    if (rest_.empty() || skip("\n")) {
      return "";
    }
    if (const size_t index = kLetters.find(rest_.front()); index != kLetters.npos) {
      take(1);
      return {kMeanings[index]};
    }
    const size_t hex = skip("x") ? 2 : skip("u") ? 4 : skip("U") ? 8 : 0;
    const std::string_view digits = rest_.substr(0, hex > 0 ? hex : 3);
    uint32_t code = 0;
    const size_t size =
        std::from_chars(digits.begin(), digits.end(), code, hex > 0 ? 16 : 8).ptr - digits.begin();
    if (size < hex || code > UCHAR_MAX_VALUE || U_IS_SURROGATE(code)) {
      fail("an escape names no character");
    }
    take(size);
    return size > 0 ? utf8_of(code) : "\\";
  }

  std::string source_;
  std::string_view rest_;
  uint32_t line_ = 1;
  std::vector<Lexeme> lexemes_;
};

}  // namespace

std::vector<Lexeme> read_lexemes(std::string_view source) {
  return Lexer(source).run();
}

}  // namespace egang::jinja
