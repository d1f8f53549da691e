// The filters that take a value as a whole, as text or as a number.
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "engine/chat/jinja/access.hpp"
#include "engine/chat/jinja/arithmetic.hpp"
#include "engine/chat/jinja/filters.hpp"
#include "engine/chat/jinja/formatting.hpp"
#include "engine/chat/jinja/methods.hpp"
#include "engine/chat/jinja/printing.hpp"
#include "engine/chat/jinja/strings.hpp"
#include "engine/chat/jinja/unicode.hpp"

namespace egang::jinja {
namespace {

// write(out, text) gets the input as a string, and markup stays markup.
Value rewritten(const FilterCall& call, const auto& write) {
  const Value string = as_string(call.budget, call.input);
  Writer out(call.budget);
  write(out, string.string()->text.view());
  return out.finish(string.string()->is_markup && call.input.string() != nullptr);
}

Value plain_string(Budget& budget, const Value& value) {
  return text_value(budget, as_string(budget, value).string()->text.view());
}

template <Case Wanted>
Value case_filter(const FilterCall& call) {
  call.arguments.bind(0);
  const Value changed =
      rewritten(call, [](Writer& out, MarkedView text) { print_in_case(out, text, Wanted); });
  return Wanted == Case::kTitleWords ? plain_string(call.budget, changed) : changed;
}

Value trim_filter(const FilterCall& call) {
  const auto [characters] = call.arguments.bind(0, "chars");
  return rewritten(call, [&](Writer& out, MarkedView text) {
    out.add(stripped(call.budget, text, Side::kBoth, characters));
  });
}

Value center_filter(const FilterCall& call) {
  const auto [width] = call.arguments.bind(0, "width");
  return rewritten(call, [&](Writer& out, MarkedView text) {
    print_padded(out, text, width != nullptr ? width->require_integer("center") : 80, Side::kBoth,
                 MarkedText(" ", Origin::kTemplate).view());
  });
}

Value replace_filter(const FilterCall& call) {
  const auto [old, with, most] = call.arguments.bind(2, "old", "new", "count");
  Writer out(call.budget);
  print_replaced(out, as_string(call.budget, call.input).string()->text.view(),
                 as_string(call.budget, *old).string()->text.bytes(),
                 as_string(call.budget, *with).string()->text.view(),
                 has_value(most) ? most->require_integer("replace") : -1);
  return out.finish();
}

// A string, or so many spaces.
Value indentation(Budget& budget, const Value& width) {
  return width.string() != nullptr ? width
                                   : Writer(budget).pad(width.require_integer("indent")).finish();
}

Value indent_filter(const FilterCall& call) {
  const auto [width, first, blank] = call.arguments.bind(0, "width", "first", "blank");
  const Value indent = indentation(call.budget, width != nullptr ? *width : Integer{4});
  const Value ended = Writer(call.budget).add(call.input.require_text("indent")).add("\n").finish();
  const Value lines = split_lines(call.budget, ended.string()->text.view(), false);
  Writer out(call.budget);
  for (size_t index = 0; index < lines.list()->size(); ++index) {
    const Value line = lines.list()->at(index);
    out.add(index > 0 ? "\n" : "");
    if (index == 0 ? is_set(first) : line.is_true() || is_set(blank)) {
      print(out, indent);
    }
    print(out, line);
  }
  return out.finish(call.input.string()->is_markup);
}

Value truncate_filter(const FilterCall& call) {
  const auto [most, kill_words, given_end, leeway] =
      call.arguments.bind(0, "length", "killwords", "end", "leeway");
  const Integer length = most != nullptr ? most->require_integer("truncate") : 255;
  const Value end = given_end != nullptr ? *given_end : Writer(call.budget).add("...").finish();
  const Integer kept = length - Integer{count_characters(end.require_text("truncate").bytes)};
  const std::optional<size_t> size = call.input.length(call.budget);
  if (kept < 0 || !size) {
    throw Error("truncate needs a string, and a length that its end fits into");
  }
  if (Integer{*size} <= length + (has_value(leeway) ? leeway->require_integer("truncate") : 5)) {
    return call.input;
  }
  MarkedView text = call.input.require_text("truncate");
  text = text.substr(0, offset_of_character(text.bytes, static_cast<size_t>(kept)));
  text = is_set(kill_words) ? text : text.substr(0, text.bytes.rfind(' '));
  return calculate(call.budget, Operator::kAdd,
                   text_value(call.budget, text, call.input.string()->is_markup), end);
}

Value wordcount_filter(const FilterCall& call) {
  const Value string = as_string(call.budget, call.input);
  call.budget.scan(string.string()->text.size());
  size_t words = 0;
  bool in_word = false;
  for (const Character character : Characters(string.string()->text.bytes())) {
    const char32_t code = character.code;
    const bool was_in_word =
        std::exchange(in_word, is_letter(code) || is_numeric(code) || code == '_');
    words += in_word && !was_in_word ? 1 : 0;
  }
  return count_value(words);
}

Value format_filter(const FilterCall& call) {
  const Value format = as_string(call.budget, call.input);
  ListBuilder positional(call.budget);
  for (const Value& value : call.arguments.positional) {
    positional.add(value);
  }
  const auto named = std::make_shared<Dict>(call.budget);
  for (const auto& [name, value] : call.arguments.named) {
    named->set(call.budget, Writer(call.budget).add(name).finish(), value);
  }
  return format_with_percent(call.budget, format.string()->text.view(),
                             call.arguments.named.empty()
                                 ? positional.finish(List::Kind::kTuple)
                                 : Value(std::shared_ptr<const Dict>(named)));
}

Value string_filter(const FilterCall& call) {
  return as_string(call.budget, call.input);
}

Value safe_filter(const FilterCall& call) {
  return text_value(call.budget, as_string(call.budget, call.input).string()->text.view(), true);
}

template <bool Forced>
Value escape_filter(const FilterCall& call) {
  Writer out(call.budget);
  print_escaped(out, Forced ? plain_string(call.budget, call.input) : call.input);
  return out.finish(true);
}

// Transformers' own, which escapes nothing for HTML.
Value tojson_filter(const FilterCall& call) {
  const auto [ensure_ascii, width, separators, sort_keys] =
      call.arguments.bind(0, "ensure_ascii", "indent", "separators", "sort_keys");
  JsonStyle style{.ensure_ascii = is_set(ensure_ascii), .sort_keys = is_set(sort_keys)};
  Value indent;
  if (has_value(width)) {
    indent = indentation(call.budget, *width);
    style.indent = indent.string()->text.view();
  }
  ListBuilder pair(call.budget);
  if (has_value(separators)) {
    if (pair.add_items(*separators).items().size() != 2) {
      throw Error("tojson needs two separators");
    }
    style.item_separator = pair.items()[0].require_text("a separator");
    style.key_separator = pair.items()[1].require_text("a separator");
  }
  Writer out(call.budget);
  print_json(out, call.input, style);
  return out.finish();
}

Value default_filter(const FilterCall& call) {
  const auto [otherwise, for_false] = call.arguments.bind(0, "default_value", "boolean");
  if (call.input.undefined() == nullptr && (call.input.is_true() || !is_set(for_false))) {
    return call.input;
  }
  return otherwise != nullptr ? *otherwise : Writer(call.budget).finish();
}

Value attr_filter(const FilterCall& call) {
  const auto [given] = call.arguments.bind(1, "name");
  const std::string_view name = given->require_text("attr").bytes;
  call.input.require_defined();
  Object* object = call.input.object();
  return (object != nullptr ? object->attribute(call.budget, name)
                            : method_of(call.budget, call.input, name))
      .value_or(Value());
}

// What is left for from_chars, which takes no plus sign, spaces or underscores.
std::string number_spelling(Budget& budget, const String& string) {
  budget.scan(string.text.size());
  std::string text(stripped(budget, string.text.view(), Side::kBoth).bytes);
  text.erase(0, text.starts_with('+') && !text.starts_with("+-") ? 1 : 0);
  std::string digits;
  for (size_t index = 0; index < text.size(); ++index) {
    if (text[index] != '_' || index == 0 || !is_digit(text[index - 1]) ||
        !is_digit(text[index + 1])) {
      digits += text[index];
    }
  }
  return digits;
}

template <typename Number>
std::optional<Number> parse_number(const std::string& text, auto... base) {
  Number number{};
  const char* end = text.data() + text.size();
  const std::from_chars_result result = std::from_chars(text.data(), end, number, base...);
  return result.ec == std::errc() && result.ptr == end ? std::optional(number) : std::nullopt;
}

std::optional<double> real_of(const FilterCall& call) {
  call.input.require_defined();
  const String* string = call.input.string();
  return string != nullptr ? parse_number<double>(number_spelling(call.budget, *string))
                           : call.input.number();
}

Value float_filter(const FilterCall& call) {
  const auto [otherwise] = call.arguments.bind(0, "default");
  const std::optional<double> real = real_of(call);
  return real || otherwise == nullptr ? Value(real.value_or(0)) : *otherwise;
}

Value int_filter(const FilterCall& call) {
  const auto [otherwise, given_base] = call.arguments.bind(0, "default", "base");
  if (const String* string = call.input.string()) {
    const auto base = static_cast<int>(std::clamp<Integer>(
        given_base != nullptr ? given_base->require_integer("int") : 10, 2, 36));
    std::string digits = number_spelling(call.budget, *string);
    digits.erase(0, digits.starts_with(base == 16  ? "0x"
                                       : base == 8 ? "0o"
                                                   : "0b") &&
                            base != 10
                        ? 2
                        : 0);
    if (const std::optional<int64_t> whole = parse_number<int64_t>(digits, base)) {
      return Integer{*whole};
    }
  } else if (call.input.integer()) {
    return *call.input.integer();
  }
  if (const std::optional<double> real = real_of(call); real && std::isfinite(*real)) {
    return truncated(*real);
  }
  return otherwise != nullptr ? *otherwise : Integer{0};
}

Value abs_filter(const FilterCall& call) {
  if (const double* real = call.input.real()) {
    return std::abs(*real);
  }
  const Integer whole = call.input.require_integer("abs");
  return whole < 0 ? -whole : whole;
}

Value round_filter(const FilterCall& call) {
  const auto [precision, given_method] = call.arguments.bind(0, "precision", "method");
  const auto digits = static_cast<int>(std::clamp<Integer>(
      precision != nullptr ? precision->require_integer("round") : 0, -30, 300));
  const std::string_view method =
      given_method != nullptr ? given_method->require_text("round").bytes : "common";
  if (!call.input.number()) {
    call.input.refuse("round", "a number");
  }
  const double number = *call.input.number();
  const double scale = std::pow(10.0, digits);
  if (method == "ceil" || method == "floor") {
    const double scaled = number * scale;
    return static_cast<double>(
               truncated(method == "ceil" ? std::ceil(scaled) : std::floor(scaled))) /
           scale;
  }
  if (method != "common") {
    throw Error("round's method is common, ceil or floor");
  }
  if (digits < 0) {
    const double unit = std::pow(10.0, -digits);
    const double rounded = std::nearbyint(number / unit) * unit;
    return call.input.integer() ? Value(truncated(rounded)) : Value(rounded);
  }
  // Printing rounds the exact value, as Python does.
  return call.input.integer()
             ? Value(*call.input.integer())
             : Value(parse_number<double>(fmt::format("{:.{}f}", number, digits)).value_or(number));
}

constexpr auto kScalarFilters = std::to_array<Filter>({
    {"abs", abs_filter},
    {"attr", attr_filter},
    {"capitalize", case_filter<Case::kCapital>},
    {"center", center_filter},
    {"d", default_filter},
    {"default", default_filter},
    {"e", escape_filter<false>},
    {"escape", escape_filter<false>},
    {"float", float_filter},
    {"forceescape", escape_filter<true>},
    {"format", format_filter},
    {"indent", indent_filter},
    {"int", int_filter},
    {"lower", case_filter<Case::kLower>},
    {"replace", replace_filter},
    {"round", round_filter},
    {"safe", safe_filter},
    {"string", string_filter},
    {"title", case_filter<Case::kTitleWords>},
    {"tojson", tojson_filter},
    {"trim", trim_filter},
    {"truncate", truncate_filter},
    {"upper", case_filter<Case::kUpper>},
    {"wordcount", wordcount_filter},
});
static_assert(std::ranges::is_sorted(kScalarFilters, {}, &Filter::name));

}  // namespace

std::span<const Filter> scalar_filters() {
  return kScalarFilters;
}

}  // namespace egang::jinja
