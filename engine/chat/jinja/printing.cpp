#include "engine/chat/jinja/printing.hpp"

#include <unicode/utf16.h>

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "engine/chat/jinja/comparison.hpp"
#include "engine/chat/jinja/unicode.hpp"
#include "shared/utilities/stable_sort.hpp"

namespace egang::jinja {
namespace {

// fmt picks the same digits and the same notation as Python.
std::string real_text(double number) {
  const std::string text = fmt::format("{}", std::isnan(number) ? std::abs(number) : number);
  return text.find_first_of(".en") == std::string::npos ? text + ".0" : text;
}

// escape(code) gives what stands for a character, or nothing where it stands for itself.
void print_replacing(Writer& out, MarkedView text, const auto& escape) {
  out.budget().scan(text.size());
  size_t written = 0;
  for (const Character character : Characters(text.bytes)) {
    if (const std::string escaped = escape(character.code); !escaped.empty()) {
      out.add(text.substr(written, character.start - written));
      out.add(escaped, text.origin(character.start));
      written = character.end();
    }
  }
  out.add(text.substr(written));
}

// For the characters in `special`, whose letters are in `letters`.
std::string short_escape(char32_t code, std::string_view special, std::string_view letters) {
  const size_t index = code < 0x80 ? special.find(static_cast<char>(code)) : special.npos;
  return index != special.npos ? std::string{'\\', letters[index]} : "";
}

void print_quoted(Writer& out, MarkedView text) {
  const bool doubled =
      text.bytes.find('\'') != text.bytes.npos && text.bytes.find('"') == text.bytes.npos;
  out.add(doubled ? "\"" : "'");
  print_replacing(out, text, [doubled](char32_t code) {
    std::string escape = short_escape(code, doubled ? "\\\n\r\t" : "\\\n\r\t'", "\\nrt'");
    if (!escape.empty() || is_printable(code)) {
      return escape;
    }
    const uint32_t number = code;
    return number < 0x100     ? fmt::format("\\x{:02x}", number)
           : number < 0x10000 ? fmt::format("\\u{:04x}", number)
                              : fmt::format("\\U{:08x}", number);
  });
  out.add(doubled ? "\"" : "'");
}

void print_list(Writer& out, const Value& value) {
  const List& list = *value.list();
  if (list.kind() == List::Kind::kRange) {
    const List::Range& range = list.range();
    out.add(fmt::format("range({}, {}", range.start, range.stop));
    out.add(range.step == 1 ? ")" : fmt::format(", {})", range.step));
    return;
  }
  if (list.kind() == List::Kind::kGenerator) {
    out.add("<generator>");
    return;
  }
  const bool is_tuple = list.kind() == List::Kind::kTuple;
  if (!list.has_indices()) {
    out.add(value.type_name()).add("(");
  }
  out.add(is_tuple ? "(" : "[");
  for (size_t index = 0; index < list.size(); ++index) {
    print_literal(out.add(index > 0 ? ", " : ""), list.at(index));
  }
  out.add(is_tuple && list.size() == 1 ? "," : "").add(is_tuple ? ")" : "]");
  out.add(list.has_indices() ? "" : ")");
}

class JsonPrinter {
 public:
  JsonPrinter(Writer& out, const JsonStyle& style) : out_(out), style_(style) {}

  void print_value(const Value& value, size_t depth) {
    if (value.string() != nullptr) {
      print_string(value.string()->text.view());
    } else if (value.list() != nullptr && value.list()->kind() <= List::Kind::kTuple) {
      print_items("[", value.list()->size(), "]", depth,
                  [&](size_t index) { print_value(value.list()->at(index), depth + 1); });
    } else if (value.dict() != nullptr) {
      print_object(*value.dict(), depth);
    } else {
      out_.add(scalar_text(value));
    }
  }

 private:
  static std::string scalar_text(const Value& value) {
    if (value.none() != nullptr) {
      return "null";
    }
    if (value.boolean() != nullptr) {
      return value.is_true() ? "true" : "false";
    }
    const double* real = value.real();
    if (real == nullptr) {
      if (!value.integer()) {
        value.refuse("tojson", "a value that JSON has");
      }
      return fmt::format("{}", *value.integer());
    }
    if (std::isfinite(*real)) {
      return real_text(*real);
    }
    return std::isnan(*real) ? "NaN" : *real > 0 ? "Infinity" : "-Infinity";
  }

  void print_string(MarkedView text) {
    out_.add("\"");
    print_replacing(out_, text, [this](char32_t code) {
      std::string escape = short_escape(code, "\"\\\n\r\t\b\f", "\"\\nrtbf");
      const uint32_t number = code;
      if (!escape.empty() || (number >= ' ' && (number <= '~' || !style_.ensure_ascii))) {
        return escape;
      }
      if (number < 0x10000) {
        return fmt::format("\\u{:04x}", number);
      }
      return fmt::format("\\u{:04x}\\u{:04x}", uint32_t{U16_LEAD(number)},
                         uint32_t{U16_TRAIL(number)});
    });
    out_.add("\"");
  }

  void print_object(const Dict& dict, size_t depth) {
    std::vector<const Dict::Entry*> entries;
    entries.reserve(dict.entries().size());
    for (const Dict::Entry& entry : dict.entries()) {
      entries.push_back(&entry);
    }
    if (style_.sort_keys) {
      sort_stably(entries, [this](const Dict::Entry* left, const Dict::Entry* right) {
        return order(out_.budget(), left->first, right->first) < 0;
      });
    }
    print_items("{", entries.size(), "}", depth, [&](size_t index) {
      const auto& [key, value] = *entries[index];
      if (key.string() != nullptr) {
        print_string(key.string()->text.view());
      } else {
        out_.add("\"").add(scalar_text(key)).add("\"");
      }
      style_.key_separator ? out_.add(*style_.key_separator) : out_.add(": ");
      print_value(value, depth + 1);
    });
  }

  void print_items(std::string_view opening, size_t count, std::string_view closing, size_t depth,
                   const auto& print_item) {
    out_.add(opening);
    for (size_t index = 0; index < count; ++index) {
      if (index > 0 && style_.item_separator) {
        out_.add(*style_.item_separator);
      } else if (index > 0) {
        out_.add(style_.indent ? "," : ", ");
      }
      break_line(depth + 1);
      print_item(index);
    }
    if (count > 0) {
      break_line(depth);
    }
    out_.add(closing);
  }

  void break_line(size_t depth) {
    if (style_.indent) {
      out_.add("\n").repeat(*style_.indent, depth);
    }
  }

  Writer& out_;
  const JsonStyle& style_;
};

}  // namespace

void print(Writer& out, const Value& value) {
  if (const String* string = value.string()) {
    out.add(string->text.view());
  } else if (value.undefined() == nullptr) {
    print_literal(out, value);
  }
}

void print_literal(Writer& out, const Value& value) {
  if (const String* string = value.string()) {
    print_quoted(out.add(string->is_markup ? "Markup(" : ""), string->text.view());
    out.add(string->is_markup ? ")" : "");
  } else if (value.list() != nullptr) {
    print_list(out, value);
  } else if (const Dict* dict = value.dict()) {
    out.add("{");
    for (const Dict::Entry& entry : dict->entries()) {
      print_literal(out.add(&entry != dict->entries().data() ? ", " : ""), entry.first);
      print_literal(out.add(": "), entry.second);
    }
    out.add("}");
  } else if (value.boolean() != nullptr) {
    out.add(value.is_true() ? "True" : "False");
  } else if (value.integer()) {
    out.add(fmt::format("{}", *value.integer()));
  } else if (value.real() != nullptr) {
    out.add(real_text(*value.real()));
  } else if (value.object() != nullptr) {
    out.add("<").add(value.type_name()).add(">");
  } else {
    out.add(value.none() != nullptr ? "None" : "Undefined");
  }
}

void print_escaped(Writer& out, const Value& value) {
  const Value string = as_string(out.budget(), value);
  if (string.string()->is_markup) {
    print(out, string);
    return;
  }
  print_replacing(out, string.string()->text.view(), [](char32_t code) -> std::string {
    switch (code) {
      case '&':
        return "&amp;";
      case '<':
        return "&lt;";
      case '>':
        return "&gt;";
      case '"':
        return "&#34;";
      case '\'':
        return "&#39;";
      default:
        return "";
    }
  });
}

Value as_string(Budget& budget, const Value& value) {
  if (value.string() != nullptr) {
    return value;
  }
  Writer text(budget);
  print(text, value);
  return text.finish();
}

void print_json(Writer& out, const Value& value, const JsonStyle& style) {
  JsonPrinter(out, style).print_value(value, 0);
}

}  // namespace egang::jinja
