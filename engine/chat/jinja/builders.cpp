#include "engine/chat/jinja/builders.hpp"

#include "engine/chat/jinja/unicode.hpp"

namespace egang::jinja {
namespace {

// Making and freeing an object takes about as long as so many steps.
constexpr uint64_t kStepsToAllocate = 2;

class Function final : public Object {
 public:
  Function(NativeFunction function, uint32_t nesting)
      : Object(nesting), function_(std::move(function)) {}

  std::string_view type_name() const override { return "function"; }
  bool is_callable() const override { return true; }
  Value call(Budget& budget, const Arguments& arguments) override {
    return function_(budget, arguments);
  }

 private:
  NativeFunction function_;
};

}  // namespace

void Writer::make_room(size_t bytes) {
  if (bytes > kMaxTextBytes - text_.size()) {
    throw PastLimit("it writes more than the limit of {} MiB", kMaxTextBytes >> 20);
  }
  budget_.copy(bytes);
  charge_.add(2 * bytes);
}

Writer& Writer::add(std::string_view bytes, Origin origin) {
  make_room(bytes.size());
  text_.add(bytes, origin);
  return *this;
}

Writer& Writer::add(MarkedView text) {
  make_room(text.size());
  text_.add(text);
  return *this;
}

Writer& Writer::repeat(MarkedView text, Integer times) {
  if (!text.empty() && times > Integer{kMaxTextBytes / text.size()}) {
    make_room(SIZE_MAX);
  }
  for (; times > 0 && !text.empty(); --times) {
    add(text);
  }
  return *this;
}

Writer& Writer::pad(Integer spaces) {
  return repeat(MarkedText(" ", Origin::kTemplate).view(), spaces);
}

Value Writer::finish(bool is_markup) {
  budget_.step(kStepsToAllocate);
  charge_.add(2 * sizeof(String));
  return std::make_shared<const String>(std::move(text_), is_markup, std::move(charge_));
}

ListBuilder& ListBuilder::add(Value item) {
  budget_.step();
  charge_.add(2 * sizeof(Value));
  items_.push_back(std::move(item));
  return *this;
}

ListBuilder& ListBuilder::add_items(const Value& value) {
  if (const List* list = value.list()) {
    for (size_t index = list->consume(SIZE_MAX); index < list->size(); ++index) {
      add(list->at(index));
    }
  } else if (const Dict* dict = value.dict()) {
    for (const Dict::Entry& entry : dict->entries()) {
      add(entry.first);
    }
  } else if (const String* string = value.string()) {
    for (const Character character : Characters(string->text.bytes())) {
      add(text_value(budget_, string->text.view().substr(character.start, character.size)));
    }
  } else if (value.undefined() == nullptr) {
    value.refuse("going through items", "a list, a dict or a string");
  }
  return *this;
}

Value ListBuilder::finish(List::Kind kind) {
  budget_.step(kStepsToAllocate);
  charge_.add(2 * sizeof(List));
  return std::make_shared<const List>(kind, std::move(items_), std::move(charge_));
}

Value constant_text(MarkedText text) {
  return std::make_shared<const String>(std::move(text));
}

Value pair_value(Budget& budget, Value first, Value second) {
  return ListBuilder(budget)
      .add(std::move(first))
      .add(std::move(second))
      .finish(List::Kind::kTuple);
}

Value entries_of(Budget& budget, const Dict& dict, List::Kind kind) {
  ListBuilder list(budget);
  for (const auto& [key, value] : dict.entries()) {
    if (kind == List::Kind::kKeys || kind == List::Kind::kValues) {
      list.add(kind == List::Kind::kKeys ? key : value);
    } else {
      list.add(pair_value(budget, key, value));
    }
  }
  return list.finish(kind);
}

Value items_of(Budget& budget, const Value& value) {
  if (value.list() != nullptr && value.list()->has_indices()) {
    return value;
  }
  return ListBuilder(budget).add_items(value).finish();
}

Value function_value(NativeFunction function, uint32_t nesting) {
  return std::shared_ptr<Object>(std::make_shared<Function>(std::move(function), nesting));
}

}  // namespace egang::jinja
