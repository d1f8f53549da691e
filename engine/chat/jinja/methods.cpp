#include "engine/chat/jinja/methods.hpp"

#include <algorithm>
#include <array>
#include <span>

#include "engine/chat/jinja/access.hpp"
#include "engine/chat/jinja/comparison.hpp"
#include "engine/chat/jinja/formatting.hpp"
#include "engine/chat/jinja/printing.hpp"
#include "engine/chat/jinja/strings.hpp"
#include "engine/chat/jinja/unicode.hpp"

namespace egang::jinja {
namespace {

struct MethodCall {
  Budget& budget;
  const Value& self;
  const Arguments& arguments;

  MarkedView text() const { return self.string()->text.view(); }
  // What comes of markup is markup.
  Value same_kind(Writer& out) const { return out.finish(self.string()->is_markup); }
  Value same_kinds(const Value& parts) const {
    if (!self.string()->is_markup) {
      return parts;
    }
    ListBuilder marked(budget);
    for (Value& part : marked.add_items(parts).items()) {
      part = text_value(budget, part.string()->text.view(), true);
    }
    return marked.finish(parts.list()->kind());
  }
};

struct Method {
  std::string_view name;
  Value (*run)(const MethodCall&);
};

template <Side Where>
Value strip_method(const MethodCall& call) {
  const auto [characters] = call.arguments.bind(0, "chars");
  return call.same_kind(
      Writer(call.budget).add(stripped(call.budget, call.text(), Where, characters)));
}

template <Side From>
Value split_method(const MethodCall& call) {
  const auto [separator, most] = call.arguments.bind(0, "sep", "maxsplit");
  return call.same_kinds(split_text(call.budget, call.text(), separator,
                                    most != nullptr ? most->require_integer("split") : -1, From));
}

Value splitlines_method(const MethodCall& call) {
  const auto [keep_ends] = call.arguments.bind(0, "keepends");
  return call.same_kinds(
      split_lines(call.budget, call.text(), keep_ends != nullptr && keep_ends->is_true()));
}

template <Side From>
Value partition_method(const MethodCall& call) {
  const auto [separator] = call.arguments.bind(1, "sep");
  const size_t size = separator->require_text("partition").size();
  const Value parts = split_text(call.budget, call.text(), separator, 1, From);
  const Value empty = Writer(call.budget).finish();
  ListBuilder three(call.budget);
  if (parts.list()->size() == 2) {
    const Value before = parts.list()->at(0);
    three.add(before)
        .add(text_value(call.budget, call.text().substr(before.string()->text.size(), size)))
        .add(parts.list()->at(1));
  } else {
    three.add(From == Side::kLeft ? call.self : empty).add(empty);
    three.add(From == Side::kLeft ? empty : call.self);
  }
  return call.same_kinds(three.finish(List::Kind::kTuple));
}

// The part of the string that a search looks at.
struct Window {
  const Value& wanted;
  Value part;
  Integer start = 0;
  bool is_void = false;  // it begins past its end, and holds not even an empty string

  std::string_view bytes() const { return part.string()->text.bytes(); }
};

Window window_of(const MethodCall& call) {
  const auto [wanted, start, end] = call.arguments.bind(1, "sub", "start", "end");
  if (start == nullptr) {
    return {*wanted, call.self};
  }
  const Integer length = *call.self.length(call.budget);
  const auto bound = [length](const Value* given, Integer otherwise) {
    const Integer index = given == nullptr || given->none() != nullptr
                              ? otherwise
                              : given->require_integer("a search");
    return index < 0 ? std::max<Integer>(index + length, 0) : index;
  };
  const Integer first = bound(start, 0);
  const Integer last = std::min(bound(end, length), length);
  return {*wanted, slice_of(call.budget, call.self, first, last, None{}), first, first > last};
}

template <Side At>
Value affix_method(const MethodCall& call) {
  const Window window = window_of(call);
  const auto fits = [&](const Value& affix) {
    const std::string_view bytes = affix.require_text("startswith or endswith").bytes;
    call.budget.copy(bytes.size());
    return !window.is_void && (At == Side::kLeft ? window.bytes().starts_with(bytes)
                                                 : window.bytes().ends_with(bytes));
  };
  if (window.wanted.type_name() != "tuple") {
    return fits(window.wanted);
  }
  return std::ranges::any_of(ListBuilder(call.budget).add_items(window.wanted).items(), fits);
}

template <Side From, bool MustFind>
Value find_method(const MethodCall& call) {
  const Window window = window_of(call);
  const size_t offset =
      find_text(call.budget, window.bytes(), window.wanted.require_text("find").bytes, From);
  if (offset != std::string_view::npos && !window.is_void) {
    call.budget.step(offset / 32);
    return window.start + Integer{count_characters(window.bytes().substr(0, offset))};
  }
  if (MustFind) {
    throw Error("index does not find the string");
  }
  return Integer{-1};
}

Value count_text_method(const MethodCall& call) {
  const Window window = window_of(call);
  if (window.wanted.require_text("count").empty()) {
    return count_value(window.is_void ? 0 : *window.part.length(call.budget) + 1);
  }
  const MarkedView text = window.part.string()->text.view();
  return count_value(split_text(call.budget, text, &window.wanted, -1, Side::kLeft).list()->size() -
                     1);
}

template <Side At>
Value remove_affix_method(const MethodCall& call) {
  const auto [given] = call.arguments.bind(1, "affix");
  const std::string_view affix = given->require_text("removeprefix or removesuffix").bytes;
  const MarkedView text = call.text();
  call.budget.copy(affix.size());
  if (!(At == Side::kLeft ? text.bytes.starts_with(affix) : text.bytes.ends_with(affix))) {
    return call.self;
  }
  const size_t start = At == Side::kLeft ? affix.size() : 0;
  return call.same_kind(Writer(call.budget).add(text.substr(start, text.size() - affix.size())));
}

// Markup escapes whatever is put into it.
Value inserted(const MethodCall& call, const Value& value, std::string_view user) {
  if (!call.self.string()->is_markup) {
    value.require_text(user);
    return value;
  }
  Writer out(call.budget);
  print_escaped(out, value);
  return out.finish();
}

Value replace_method(const MethodCall& call) {
  const auto [old, with, most] = call.arguments.bind(2, "old", "new", "count");
  Writer out(call.budget);
  print_replaced(out, call.text(), old->require_text("replace").bytes,
                 inserted(call, *with, "replace").string()->text.view(),
                 most != nullptr ? most->require_integer("replace") : -1);
  return call.same_kind(out);
}

Value join_method(const MethodCall& call) {
  const auto [given] = call.arguments.bind(1, "iterable");
  const Value items = items_of(call.budget, *given);
  Writer out(call.budget);
  for (size_t index = 0; index < items.list()->size(); ++index) {
    out.add(call.text().substr(0, index > 0 ? call.text().size() : 0));
    print(out, inserted(call, items.list()->at(index), "join"));
  }
  return call.same_kind(out);
}

template <Case Wanted>
Value case_method(const MethodCall& call) {
  call.arguments.bind(0);
  Writer out(call.budget);
  print_in_case(out, call.text(), Wanted);
  return call.same_kind(out);
}

template <Case Wanted>
Value is_case_method(const MethodCall& call) {
  return is_in_case(call.budget, call.text().bytes, Wanted);
}

template <bool (*... Classes)(char32_t)>
Value is_class_method(const MethodCall& call) {
  call.budget.scan(call.text().size());
  for (const Character character : Characters(call.text().bytes)) {
    if (!(Classes(character.code) || ...)) {
      return false;
    }
  }
  return !call.text().empty();
}

template <Side Where>
Value pad_method(const MethodCall& call) {
  const auto [width, fill] = call.arguments.bind(1, "width", "fillchar");
  if (fill != nullptr && count_characters(fill->require_text("padding").bytes) != 1) {
    throw Error("padding needs one character");
  }
  const MarkedText space(" ", Origin::kTemplate);
  Writer out(call.budget);
  print_padded(out, call.text(), width->require_integer("padding"), Where,
               fill != nullptr ? fill->require_text("padding") : space.view());
  return call.same_kind(out);
}

Value zfill_method(const MethodCall& call) {
  const auto [width] = call.arguments.bind(1, "width");
  const size_t sign = call.text().bytes.substr(0, 1).find_first_of("+-") == 0 ? 1 : 0;
  Writer out(call.budget);
  print_padded(out.add(call.text().substr(0, sign)), call.text().substr(sign),
               width->require_integer("zfill") - sign, Side::kRight,
               MarkedText("0", Origin::kTemplate).view());
  return call.same_kind(out);
}

Value format_method(const MethodCall& call) {
  return format_with_braces(call.budget, call.text(), call.arguments);
}

template <List::Kind Kind>
Value view_method(const MethodCall& call) {
  call.arguments.bind(0);
  return entries_of(call.budget, *call.self.dict(), Kind);
}

Value get_method(const MethodCall& call) {
  const auto [key, otherwise] = call.arguments.bind(1, "key", "default");
  const Value* found = call.self.dict()->find(call.budget, *key);
  found = found != nullptr ? found : otherwise;
  return found != nullptr ? *found : None{};
}

Value copy_method(const MethodCall& call) {
  return call.self;
}

template <bool Counts>
Value search_list_method(const MethodCall& call) {
  const auto [wanted] = call.arguments.bind(1, "value");
  size_t count = 0;
  for (size_t index = 0; index < call.self.list()->size(); ++index) {
    count += equal(call.budget, call.self.list()->at(index), *wanted) ? 1 : 0;
    if (count > 0 && !Counts) {
      return count_value(index);
    }
  }
  if (!Counts) {
    throw Error("index does not find the value");
  }
  return count_value(count);
}

constexpr auto kStringMethods = std::to_array<Method>({
    {"capitalize", case_method<Case::kCapital>},
    {"center", pad_method<Side::kBoth>},
    {"count", count_text_method},
    {"endswith", affix_method<Side::kRight>},
    {"find", find_method<Side::kLeft, false>},
    {"format", format_method},
    {"index", find_method<Side::kLeft, true>},
    {"isalnum", is_class_method<is_letter, is_numeric>},
    {"isalpha", is_class_method<is_letter>},
    {"isdecimal", is_class_method<is_decimal>},
    {"isdigit", is_class_method<is_any_digit>},
    {"islower", is_case_method<Case::kLower>},
    {"isnumeric", is_class_method<is_numeric>},
    {"isspace", is_class_method<is_space>},
    {"isupper", is_case_method<Case::kUpper>},
    {"join", join_method},
    {"ljust", pad_method<Side::kLeft>},
    {"lower", case_method<Case::kLower>},
    {"lstrip", strip_method<Side::kLeft>},
    {"partition", partition_method<Side::kLeft>},
    {"removeprefix", remove_affix_method<Side::kLeft>},
    {"removesuffix", remove_affix_method<Side::kRight>},
    {"replace", replace_method},
    {"rfind", find_method<Side::kRight, false>},
    {"rindex", find_method<Side::kRight, true>},
    {"rjust", pad_method<Side::kRight>},
    {"rpartition", partition_method<Side::kRight>},
    {"rsplit", split_method<Side::kRight>},
    {"rstrip", strip_method<Side::kRight>},
    {"split", split_method<Side::kLeft>},
    {"splitlines", splitlines_method},
    {"startswith", affix_method<Side::kLeft>},
    {"strip", strip_method<Side::kBoth>},
    {"title", case_method<Case::kTitle>},
    {"upper", case_method<Case::kUpper>},
    {"zfill", zfill_method},
});

// Those with no function would change their value.
constexpr auto kDictMethods = std::to_array<Method>({
    {"clear", nullptr},
    {"copy", copy_method},
    {"get", get_method},
    {"items", view_method<List::Kind::kItems>},
    {"keys", view_method<List::Kind::kKeys>},
    {"pop", nullptr},
    {"popitem", nullptr},
    {"setdefault", nullptr},
    {"update", nullptr},
    {"values", view_method<List::Kind::kValues>},
});

constexpr auto kListMethods = std::to_array<Method>({
    {"copy", copy_method},
    {"count", search_list_method<true>},
    {"index", search_list_method<false>},
});

std::span<const Method> methods_for(const Value& self) {
  if (self.string() != nullptr) {
    return kStringMethods;
  }
  if (self.dict() != nullptr) {
    return kDictMethods;
  }
  if (self.list() != nullptr && self.list()->has_indices()) {
    return kListMethods;
  }
  return {};
}

}  // namespace

std::optional<Value> method_of(Budget& budget, const Value& self, std::string_view name) {
  const std::span<const Method> methods = methods_for(self);
  const auto method = std::ranges::find(methods, name, &Method::name);
  if (method == methods.end()) {
    return std::nullopt;
  }
  if (method->run == nullptr) {
    return Undefined{method->name};
  }
  budget.step(4);
  const auto bound = [self, run = method->run](Budget& own, const Arguments& arguments) {
    return run({own, self, arguments});
  };
  return function_value(bound, self.nesting());
}

}  // namespace egang::jinja
