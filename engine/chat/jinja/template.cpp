#include "engine/chat/jinja/template.hpp"

#include "engine/chat/jinja/interpreter.hpp"
#include "engine/chat/jinja/printing.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang::jinja {
namespace {

// For work on values that the request's size already bounds.
constexpr uint64_t kAnySteps = UINT64_MAX;

Program parse_checked(std::string_view source) {
  if (source.size() > kMaxSourceBytes) {
    throw Error("it has {} bytes, and the limit is {}", source.size(), kMaxSourceBytes);
  }
  if (const size_t valid = valid_utf8_prefix(source); valid < source.size()) {
    throw Error("its byte {} is not UTF-8", valid);
  }
  return parse(source);
}

MarkedText written(const auto& write) {
  Budget budget(kAnySteps);
  Writer out(budget);
  write(out);
  return out.finish().string()->text;
}

}  // namespace

Template::Template(std::string_view source)
    : program_(std::make_shared<Program>(parse_checked(source))) {}

MarkedText Template::render(const Variables& variables, const RenderOptions& options) const {
  Interpreter interpreter(*program_, options.steps, options.now);
  for (const auto& [name, value] : variables) {
    interpreter.define(name, value);
  }
  try {
    return interpreter.run();
  } catch (const Raised&) {
    throw;
  } catch (const PastLimit& error) {
    throw PastLimit("line {}: {}", interpreter.line(), error.what());
  } catch (const Error& error) {
    throw Error("line {}: {}", interpreter.line(), error.what());
  }
}

bool Template::mentions(const std::string& name) const {
  return program_->symbols.contains(name);
}

Value value_of(const OrderedJson& json, Origin origin) {
  switch (json.type()) {
    case OrderedJson::value_t::string:
      return constant_text({json.get<std::string>(), origin});
    case OrderedJson::value_t::boolean:
      return json.get<bool>();
    case OrderedJson::value_t::number_integer:
      return Integer{json.get<int64_t>()};
    case OrderedJson::value_t::number_unsigned:
      return Integer{json.get<uint64_t>()};
    case OrderedJson::value_t::number_float:
      return json.get<double>();
    case OrderedJson::value_t::array: {
      std::vector<Value> items;
      items.reserve(json.size());
      for (const OrderedJson& item : json) {
        items.push_back(value_of(item, origin));
      }
      return list_of(std::move(items));
    }
    case OrderedJson::value_t::object: {
      Budget budget(kAnySteps);
      const auto dict = std::make_shared<Dict>();
      for (const auto& [key, value] : members_of(json)) {
        dict->set(budget, constant_text({key, origin}), value_of(value, origin));
      }
      return std::shared_ptr<const Dict>(dict);
    }
    default:
      return None{};
  }
}

Value list_of(std::vector<Value> items) {
  return std::make_shared<const List>(List::Kind::kList, std::move(items));
}

Value dict_of(const Variables& entries) {
  Budget budget(kAnySteps);
  const auto dict = std::make_shared<Dict>();
  for (const auto& [key, value] : entries) {
    dict->set(budget, constant_text({key, Origin::kTemplate}), value);
  }
  return std::shared_ptr<const Dict>(dict);
}

MarkedText json_of(const Value& value) {
  return written([&value](Writer& out) { print_json(out, value); });
}

MarkedText literal_of(const Value& value) {
  return written([&value](Writer& out) { print_literal(out, value); });
}

}  // namespace egang::jinja
