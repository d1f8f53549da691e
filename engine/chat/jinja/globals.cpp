#include "engine/chat/jinja/globals.hpp"

#include <array>

#include "engine/chat/jinja/builders.hpp"
#include "engine/chat/jinja/printing.hpp"
#include "engine/chat/jinja/template.hpp"
#include "engine/chat/jinja/unicode.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang::jinja {
namespace {

constexpr size_t kMaxOwnWordsBytes = 1024;

Value range_function(Budget& /*budget*/, const Arguments& arguments) {
  const auto [first, second, step] = arguments.bind(1, "start", "stop", "step");
  const List::Range range{second != nullptr ? first->require_integer("range") : 0,
                          (second != nullptr ? second : first)->require_integer("range"),
                          step != nullptr ? step->require_integer("range") : 1};
  if (range.step == 0) {
    throw Error("a range has a step of 0");
  }
  if (range.size() > kMaxRange) {
    throw Error("a range is longer than the limit of {}", kMaxRange);
  }
  return std::make_shared<const List>(range);
}

Value dict_function(Budget& budget, const Arguments& arguments) {
  const auto dict = std::make_shared<Dict>(budget);
  for (const Value& source : arguments.positional) {
    source.require_defined();
    ListBuilder pairs(budget);
    pairs.add_items(
        source.dict() != nullptr ? entries_of(budget, *source.dict(), List::Kind::kItems) : source);
    for (const Value& given : pairs.items()) {
      const Value pair = items_of(budget, given);
      if (pair.list()->size() != 2) {
        throw Error("dict needs pairs");
      }
      dict->set(budget, pair.list()->at(0), pair.list()->at(1));
    }
  }
  for (const auto& [name, value] : arguments.named) {
    dict->set(budget, Writer(budget).add(name, Origin::kCaller).finish(), value);
  }
  return std::shared_ptr<const Dict>(dict);
}

Value joiner_function(Budget& budget, const Arguments& arguments) {
  const auto [given] = arguments.bind(0, "sep");
  const Value separator = given != nullptr ? *given : Writer(budget).add(", ").finish();
  return function_value(
      [separator, used = false](Budget& own, const Arguments& /*arguments*/) mutable {
        return std::exchange(used, true) ? separator : Writer(own).finish();
      },
      separator.nesting());
}

class Cycler final : public Object {
 public:
  explicit Cycler(Value items) : Object(items.nesting()), items_(std::move(items)) {}

  std::string_view type_name() const override { return "cycler"; }

  std::optional<Value> attribute(Budget& /*budget*/, std::string_view name) override {
    if (name == "current") {
      return items_.list()->at(*next_ % items_.list()->size());
    }
    if (name != "next" && name != "reset") {
      return std::nullopt;
    }
    const auto move = [items = items_, next = next_, resets = name == "reset"](
                          Budget& /*budget*/, const Arguments& /*arguments*/) {
      const size_t index = std::exchange(*next, resets ? 0 : *next + 1);
      return resets ? Value(None{}) : items.list()->at(index % items.list()->size());
    };
    return function_value(move, nesting());
  }

 private:
  Value items_;
  std::shared_ptr<size_t> next_ = std::make_shared<size_t>(0);
};

Value cycler_function(Budget& budget, const Arguments& arguments) {
  if (arguments.positional.empty()) {
    throw Error("cycler needs at least one item");
  }
  ListBuilder items(budget);
  for (const Value& item : arguments.positional) {
    items.add(item);
  }
  return std::shared_ptr<Object>(std::make_shared<Cycler>(items.finish()));
}

Value raise_function(Budget& budget, const Arguments& arguments) {
  const Value given = as_string(budget, *arguments.bind(1, "message")[0]);
  const MarkedView text = given.string()->text.view();
  std::string words;
  size_t own = 0;
  size_t quoted = 0;
  for (const Character character : Characters(text.bytes)) {
    const bool is_own = text.origin(character.start) == Origin::kTemplate;
    size_t& count = is_own ? own : quoted;
    const size_t most = is_own ? kMaxOwnWordsBytes : kMaxQuotedBytes;
    const bool had_room = count <= most;
    count += character.size;
    words += count <= most ? text.bytes.substr(character.start, character.size)
                           : (had_room ? "..." : "");
  }
  throw Raised("{}", words);
}

Value format_time(Budget& budget, const Arguments& arguments, const std::tm& now) {
  const MarkedView format = arguments.bind(1, "format")[0]->require_text("strftime_now");
  std::array<char, 1024> text{};
  budget.scan(format.size() + text.size());
  const size_t size =
      std::strftime(text.data(), text.size(), std::string(format.bytes).c_str(), &now);
  const std::string_view written(text.data(), size);
  return Writer(budget)
      .add(written.substr(0, valid_utf8_prefix(written)),
           format.is_all(Origin::kTemplate) ? Origin::kTemplate : Origin::kCaller)
      .finish();
}

}  // namespace

std::optional<Value> Namespace::attribute(Budget& /*budget*/, std::string_view name) {
  const auto found = attributes_.find(name);
  // The sandbox hides what Python takes for private.
  return found != attributes_.end() && !name.starts_with('_') ? std::optional(found->second)
                                                              : std::nullopt;
}

void Namespace::set(std::string_view name, Value value) {
  if (const auto found = attributes_.find(name); found != attributes_.end()) {
    found->second = std::move(value);
    return;
  }
  charge_.add(name.size() + 4 * sizeof(Value));
  attributes_.emplace(name, std::move(value));
}

Globals::~Globals() {
  for (const std::shared_ptr<Namespace>& space : namespaces_) {
    space->clear();
  }
}

Value Globals::make_namespace(Budget& budget, const Arguments& arguments) {
  const Value initial = dict_function(budget, arguments);
  const std::shared_ptr<Namespace> space =
      namespaces_.emplace_back(std::make_shared<Namespace>(budget));
  space->set("_", None{});
  for (const auto& [name, value] : initial.dict()->entries()) {
    space->set(name.require_text("namespace").bytes, value);
  }
  return std::shared_ptr<Object>(space);
}

Value Globals::find(std::string_view name) {
  static constexpr auto kPlain =
      std::to_array<std::pair<std::string_view, decltype(&dict_function)>>({
          {"range", range_function},
          {"dict", dict_function},
          {"joiner", joiner_function},
          {"cycler", cycler_function},
          {"raise_exception", raise_function},
      });
  for (const auto& [own_name, function] : kPlain) {
    if (name == own_name) {
      return function_value(function);
    }
  }
  if (name == "namespace") {
    return function_value(std::bind_front(&Globals::make_namespace, this));
  }
  if (name == "strftime_now") {
    return function_value([this](Budget& budget, const Arguments& arguments) {
      return format_time(budget, arguments, now_);
    });
  }
  return Undefined{name};
}

}  // namespace egang::jinja
