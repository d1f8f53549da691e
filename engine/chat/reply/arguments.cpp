#include "engine/chat/reply/arguments.hpp"

#include <fmt/core.h>

#include <charconv>

#include "engine/chat/reply/tagged_types.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

constexpr size_t kMaxValueDepth = 256;
constexpr std::string_view kWordBytes =
    "+-.0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

// The model's own spelling stays, so that the next prompt has the tokens that it wrote.
std::string read_json_object(Cursor& cursor) {
  const std::string_view text = cursor.rest();
  Cursor start = cursor;
  start.expect("{");
  cursor.fail(start.state());
  size_t end = 0;
  bool in_string = false;
  for (int depth = 0; end < text.size() && (depth > 0 || end == 0); ++end) {
    const char byte = text[end];
    end += in_string && byte == '\\' ? 1 : 0;
    in_string = in_string != (byte == '"');
    depth += in_string ? 0 : byte == '{' ? 1 : byte == '}' ? -1 : 0;
    if (depth == 0) {
      return without_flags(cursor.take(end + 1));
    }
  }
  cursor.fail(Cursor::State::kWaiting);
  return "";
}

// Python's notation, or Gemma's if it is given that quote.
class LiteralReader {
 public:
  explicit LiteralReader(Cursor& cursor, std::string_view gemma_quote = {})
      : cursor_(cursor), gemma_quote_(gemma_quote) {}

  std::string value(size_t depth = 0) {
    cursor_.skip_space();
    if (depth == kMaxValueDepth) {
      cursor_.fail();
    }
    if (cursor_.skip("{")) {
      const std::string inside = members("}", ":", depth + 1);
      cursor_.expect("}");
      return "{" + inside + "}";
    }
    if (cursor_.skip("[")) {
      const std::string inside = items("]", [&] { return value(depth + 1); });
      cursor_.expect("]");
      return "[" + inside + "]";
    }
    if (const std::optional<std::string> text = string()) {
      return json_text(*text);
    }
    const std::string_view word = cursor_.take_while(kWordBytes);
    if (word.empty()) {
      cursor_.fail();
    }
    return std::string(word == "True"    ? "true"
                       : word == "False" ? "false"
                       : word == "None"  ? "null"
                                         : word);
  }

  // Up to the closing, which is left.
  std::string members(std::string_view closing, std::string_view sign, size_t depth) {
    return items(closing, [&] {
      const std::optional<std::string> quoted = string();
      const std::string key = quoted ? *quoted : without_flags(cursor_.take_until(sign));
      cursor_.skip_space();
      cursor_.expect(sign);
      return json_text(key) + ": " + value(depth);
    });
  }

 private:
  std::string items(std::string_view closing, const auto& read_one) {
    std::string text;
    for (cursor_.skip_space(); cursor_.is_reading() && !cursor_.rest().starts_with(closing);
         cursor_.skip_space()) {
      text += (text.empty() ? "" : ", ") + read_one();
      cursor_.skip_space();
      if (!cursor_.skip(",")) {
        break;
      }
    }
    return text;
  }

  std::optional<std::string> string() {
    if (!gemma_quote_.empty()) {
      if (!cursor_.skip(gemma_quote_)) {
        return std::nullopt;
      }
      std::string text = without_flags(cursor_.take_until(gemma_quote_));
      cursor_.expect(gemma_quote_);
      return text;
    }
    const std::string_view quote = cursor_.skip("'") ? "'" : cursor_.skip("\"") ? "\"" : "";
    if (quote.empty()) {
      return std::nullopt;
    }
    std::string text;
    while (cursor_.is_reading() && !cursor_.skip(quote)) {
      text += cursor_.skip("\\") ? escaped() : std::string(cursor_.take(1));
    }
    return without_flags(text);
  }

  std::string escaped() {
    constexpr std::string_view kLetters = "bfnrt\\'\"";
    constexpr std::string_view kMeanings = "\b\f\n\r\t\\'\"";
    const size_t digits = cursor_.skip("x") ? 2 : cursor_.skip("u") ? 4 : cursor_.skip("U") ? 8 : 0;
    if (digits == 0) {
      const std::string_view letter = cursor_.take(1);
      const size_t index = kLetters.find(letter);
      return index != kLetters.npos ? std::string{kMeanings[index]} : fmt::format("\\{}", letter);
    }
    char32_t code = hexadecimal(digits);
    if (code >> 10 == 0xd800 >> 10 && cursor_.skip("\\u")) {
      code = 0x10000 + ((code & 0x3ff) << 10 | (hexadecimal(4) & 0x3ff));
    }
    return utf8_of(std::min<char32_t>(code, 0x10ffff));
  }

  char32_t hexadecimal(size_t size) {
    const std::string_view digits = cursor_.take(size);
    uint32_t code = 0;
    if (std::from_chars(digits.begin(), digits.end(), code, 16).ptr != digits.end()) {
      cursor_.fail();
    }
    return code;
  }

  Cursor& cursor_;
  std::string_view gemma_quote_;
};

// The value other than a string that the text could be, as JSON.
std::optional<std::string> other_reading(const std::string& text) {
  const std::string ended = text + " ";
  Cursor cursor(ended);
  std::string json = LiteralReader(cursor).value();
  cursor.skip_space();
  // JSON has an escape that Python reads otherwise.
  json = text.find("\\/") != text.npos && OrderedJson::accept(text) ? text : json;
  const bool is_other = cursor.is_reading() && cursor.rest().empty() && !json.starts_with('"') &&
                        OrderedJson::accept(json);
  return is_other ? std::optional(json) : std::nullopt;
}

std::string read_tagged(Cursor& cursor, const OrderedJson& schema) {
  std::vector<TaggedArgument> arguments;
  for (; cursor.skip(kTagOpening); cursor.skip_space()) {
    const std::string_view name = cursor.take_until(">");
    cursor.expect(kTagMiddle);
    arguments.push_back({without_flags(name), without_flags(cursor.take_until(kTagClosing))});
    cursor.expect(kTagClosing);
  }
  if (!cursor.is_reading()) {
    return "";
  }
  for (TaggedArgument& argument : arguments) {
    argument.other = other_reading(argument.text);
  }
  return typed_arguments(arguments, schema);
}

}  // namespace

std::string read_arguments(Cursor& cursor, Notation notation, std::string_view quote,
                           const OrderedJson& schema) {
  std::string json;
  if (notation == Notation::kJson) {
    json = read_json_object(cursor);
  } else if (notation == Notation::kTagged) {
    json = read_tagged(cursor, schema);
  } else if (notation == Notation::kPython) {
    json = "{" + LiteralReader(cursor).members(")", "=", 0) + "}";
  } else {
    json = LiteralReader(cursor, quote).value();
  }
  if (cursor.is_reading() && !(json.starts_with('{') && OrderedJson::accept(json))) {
    cursor.fail();
  }
  return json;
}

}  // namespace egang
