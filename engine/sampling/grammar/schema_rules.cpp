#include "engine/sampling/grammar/schema_rules.hpp"

#include "engine/sampling/grammar/value_writer.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

size_t parts_in(const OrderedJson& value) {
  size_t parts = 1 + (value.is_string() ? value.get_ref<const std::string&>().size() / 256 : 0);
  if (value.is_structured()) {
    for (const OrderedJson& inner : value) {
      parts += parts_in(inner);
    }
  }
  return parts;
}

// Whoever asks for {"properties": ...} as an answer means an object, though any number fits too.
Types meant_types(const Schemas& parts) {
  Types types = 0;
  for (const OrderedJson* part : parts) {
    for (const auto& [name, value] : members_of(*part)) {
      const Keyword* keyword = find_keyword(name);
      types |= keyword != nullptr && keyword->is_enforced ? keyword->types : 0;
    }
  }
  return types != 0 ? types : Types{kAnyType};
}

SchemaRules write_rules(Rules& rules, const OrderedJson& schema, ValueWriter::Style style) {
  if (parts_in(schema) > kMaxSchemaParts) {
    throw Error("it has more than the limit of {} parts", kMaxSchemaParts);
  }
  using Place = ValueWriter::Place;
  ValueWriter writer(rules, schema, style);
  const Rule rule =
      writer.value(Schemas{&schema}, style.is_call ? Place::kArguments : Place::kInside);
  if (rule == kNoMatch) {
    throw Error("no {} fits it: {}", style.is_call ? "object" : "value",
                writer.dead_end().empty() ? "its types, bounds or listed values rule each other out"
                                          : writer.dead_end());
  }
  return {rule, writer.reader().unenforced(), writer.reader().steps()};
}

}  // namespace

Rule ValueWriter::value(const Schemas& schemas, Place place) {
  dead_end_.clear();
  const std::optional<Conjunction> conjunction = reader_.read(schemas);
  return conjunction ? value(*conjunction, place) : kNoMatch;
}

Rule ValueWriter::value(const Conjunction& conjunction, Place place) {
  const SchemaReader::Level level(reader_);
  const auto [entry, is_new] = known_.try_emplace({conjunction, place}, Known{containers_});
  Known& known = entry->second;
  if (is_new) {
    reader_.spend(kStepsPerPart);
    known.rule = of_branches(conjunction, place);
    if (known.reserved) {
      rules_.define(*known.reserved, *known.rule);
    }
  } else if (!known.rule && known.containers == containers_) {
    throw Error("a '$ref' in it leads only to itself");
  } else if (!known.rule && !known.reserved) {
    known.reserved = rules_.reserve();
  }
  return known.rule ? *known.rule : *known.reserved;
}

Rule ValueWriter::of_branches(const Conjunction& conjunction, Place place) {
  std::vector<Rule> options;
  if (const auto values = Validator::listed_values(conjunction.parts)) {
    for (const OrderedJson& listed : *values) {
      if ((place != Place::kArguments || listed.is_object()) &&
          validator_.fits(conjunction, listed)) {
        options.push_back(exactly(listed, place));
      }
    }
    return rules_.any_of(options);
  }
  if (conjunction.open.empty()) {
    return of_types(conjunction, place);
  }
  if (conjunction.open.front().is_one_of && !validator_.has_exclusive_branches(conjunction)) {
    reader_.give_up("oneOf");
  }
  for (const Conjunction& branch : reader_.branches_of(conjunction)) {
    options.push_back(value(branch, place));
  }
  return rules_.any_of(options);
}

Rule ValueWriter::of_types(const Conjunction& conjunction, Place place) {
  const Schemas& parts = conjunction.parts;
  const Types types = declared_types(parts) & (place == Place::kArguments ? Types{kObjectType}
                                               : style_.is_call           ? Types{kAnyType}
                                                                          : meant_types(parts));
  reader_.give_up_unenforced(parts, types);
  if (place == Place::kArguments) {
    return types != 0 ? object(conjunction, place) : kNoMatch;
  }
  std::vector<Rule> bare;
  if ((types & kObjectType) != 0) {
    bare.push_back(object(conjunction, Place::kInside));
  }
  if ((types & kArrayType) != 0) {
    bare.push_back(array(parts));
  }
  if ((types & kNumberTypes) != 0) {
    bare.push_back(number(parts, (types & kFractionType) == 0));
  }
  if ((types & kBooleanType) != 0) {
    bare.push_back(word("true", "True", place));
    bare.push_back(word("false", "False", place));
  }
  if ((types & kNullType) != 0) {
    bare.push_back(word("null", "None", place));
  }
  return rules_.any_of({closed(rules_.any_of(bare), place),
                        (types & kStringType) != 0 ? string(parts, place) : kNoMatch});
}

Rule ValueWriter::exactly(const OrderedJson& given, Place place) {
  std::vector<Rule> inner;
  if (given.is_string()) {
    for (const Quoting& quoting : quotings(place)) {
      inner.push_back(speller(quoting).exactly(given.get_ref<const std::string&>()));
    }
    return rules_.any_of(inner);
  }
  const auto size = static_cast<uint32_t>(given.size());
  if (given.is_object()) {
    const Place own = place == Place::kArguments ? place : Place::kInside;
    Grammar::Members members;
    for (const auto& [name, part] : members_of(given)) {
      members.listed.push_back({member(key(name, own), exactly(part, place_in(own)), own), true});
    }
    return closed(object_of(std::move(members), own), place);
  }
  if (given.is_array()) {
    for (const OrderedJson& item : given) {
      inner.push_back(exactly(item, Place::kInside));
    }
    return closed(array_of(std::move(inner), kNoMatch, {size, size}), place);
  }
  const std::string text = json_text(given);
  // A schema may have 2.0 where the model writes 2.
  const std::string shorter = text.substr(0, text.size() - (text.ends_with(".0") ? 2 : 0));
  const std::string_view python = given.is_null()  ? "None"
                                  : given == true  ? "True"
                                  : given == false ? "False"
                                                   : std::string_view(text);
  return closed(rules_.any_of({word(text, python, place), rules_.literal(shorter)}), place);
}

Rule ValueWriter::closed(Rule bare, Place place) {
  const bool is_tagged = place == Place::kArgument && style_.notation == Notation::kTagged;
  return is_tagged ? rules_.sequence({bare, rules_.literal(kTagClosing)}) : bare;
}

SchemaRules value_rules(Rules& rules, const OrderedJson& schema) {
  return write_rules(rules, schema, {});
}

SchemaRules argument_rules(Rules& rules, const OrderedJson& schema, Notation notation,
                           std::string_view quote) {
  return write_rules(rules, schema, {.notation = notation, .quote = quote, .is_call = true});
}

}  // namespace egang
