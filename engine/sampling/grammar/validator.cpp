#include "engine/sampling/grammar/validator.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "engine/sampling/grammar/properties.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

// Values that JSON Schema takes for equal have the same text: 1 and 1.0, and keys in any order.
std::string canonical_text(const OrderedJson& value) {
  if (value.is_number()) {
    return fmt::format("{:a}", exact_value(value) + 0);
  }
  std::vector<std::string> inner;
  for (const auto& [name, member] : members_of(value)) {
    inner.push_back(json_text(name) + canonical_text(member));
  }
  std::ranges::sort(inner);
  if (value.is_array()) {
    std::ranges::transform(value, std::back_inserter(inner), canonical_text);
  }
  return value.is_structured() ? fmt::format("{}({})", value.type_name(), fmt::join(inner, ","))
                               : json_text(value);
}

}  // namespace

std::optional<std::span<const OrderedJson>> Validator::listed_values(const Schemas& parts) {
  for (const OrderedJson* part : parts) {
    if (part->contains("const")) {
      return std::span(&part->at("const"), 1);
    }
    if (const OrderedJson& list = keyword_of(*part, "enum", kArrayType); !list.is_null()) {
      return list.get_ref<const OrderedJson::array_t&>();
    }
  }
  return std::nullopt;
}

bool Validator::fits(const Schemas& schemas, const OrderedJson& value) {
  const std::optional<Conjunction> conjunction = reader_.read(schemas);
  return conjunction && fits(*conjunction, value);
}

bool Validator::fits(const Conjunction& conjunction, const OrderedJson& value) {
  const SchemaReader::Level level(reader_);
  const Schemas& parts = conjunction.parts;
  reader_.spend(1 + parts.size());
  if ((declared_types(parts) & type_of(value)) == 0 ||
      !std::ranges::all_of(parts, [&](const auto* part) { return is_listed_in(*part, value); })) {
    return false;
  }
  if (!conjunction.open.empty()) {
    return fits_alternatives(conjunction, value);
  }
  reader_.give_up_unenforced(parts, type_of(value));
  return value.is_number()   ? fits_number(parts, value)
         : value.is_string() ? fits_string(parts, value.get_ref<const std::string&>())
         : value.is_array()  ? fits_array(parts, value)
                             : !value.is_object() || fits_object(conjunction, value);
}

bool Validator::fits_alternatives(const Conjunction& conjunction, const OrderedJson& value) {
  const auto [branches, is_one_of] = conjunction.open.front();
  const auto fits_alone = [&](const OrderedJson& branch) { return fits(Schemas{&branch}, value); };
  // A keyword that is given up could make a second branch seem to fit.
  if (is_one_of && std::count_if(branches->begin(), branches->end(), fits_alone) > 1 &&
      reader_.unenforced().empty()) {
    return false;
  }
  return std::ranges::any_of(reader_.branches_of(conjunction),
                             [&](const Conjunction& branch) { return fits(branch, value); });
}

bool Validator::is_listed_in(const OrderedJson& part, const OrderedJson& value) {
  const OrderedJson& list = keyword_of(part, "enum", kArrayType);
  if (list.is_null() && !part.contains("const")) {
    return true;
  }
  const auto text_of = [this](const OrderedJson& one) {
    std::string text = canonical_text(one);
    reader_.spend(1 + text.size() / 64);
    return text;
  };
  const auto [known, is_new] = enums_.try_emplace(&part);
  if (is_new) {
    std::transform(list.begin(), list.end(), std::inserter(known->second, known->second.end()),
                   text_of);
  }
  const std::string text = text_of(value);
  return (list.is_null() || known->second.contains(text)) &&
         (!part.contains("const") || text_of(part.at("const")) == text);
}

bool Validator::fits_number(const Schemas& parts, const OrderedJson& value) {
  const long double number = exact_value(value);
  const bool whole = type_of(value) == kWholeType;
  const std::optional<uint64_t> multiple = reader_.multiple_of(parts);
  return number >= bound_of(parts, whole, 1).value_or(number) &&
         number <= bound_of(parts, whole, -1).value_or(number) &&
         (!multiple || std::fmod(number, static_cast<long double>(*multiple)) == 0);
}

bool Validator::fits_string(const Schemas& parts, const std::string& text) {
  if (!strings_.contains(parts)) {
    strings_.emplace(parts, reader_.strings_of(parts));
  }
  const Automaton& strings = strings_.at(parts);
  reader_.spend(text.size() * std::min<size_t>(strings.states.size(), 256) / 1024);
  return SchemaReader::lengths_of(parts).holds(count_characters(text)) &&
         reader_.unless_too_complex("pattern", [&] { return strings.accepts(text); }) != false;
}

bool Validator::fits_array(const Schemas& parts, const OrderedJson& value) {
  const bool is_unique = std::ranges::any_of(
      parts, [](const OrderedJson* part) { return member_of(*part, "uniqueItems") == true; });
  std::unordered_set<std::string> seen;
  for (size_t index = 0; index < value.size(); ++index) {
    if (!fits(schemas_of_item(parts, index), value[index]) ||
        (is_unique && !seen.insert(canonical_text(value[index])).second)) {
      return false;
    }
  }
  return counts_in(parts, "Items").holds(value.size());
}

bool Validator::fits_object(const Conjunction& conjunction, const OrderedJson& value) {
  Properties properties(reader_, conjunction);
  size_t required = 0;
  for (const auto& [name, member] : members_of(value)) {
    if (!fits(properties.names(), name) || !fits(properties.schemas_of(name), member)) {
      return false;
    }
    required += properties.is_required(name) ? 1 : 0;
  }
  return required == properties.required_count() &&
         counts_in(conjunction.parts, "Properties").holds(value.size());
}

bool Validator::fits_property(const Conjunction& object, const std::string& name,
                              const OrderedJson& value) {
  const SchemaReader::Level level(reader_);
  if (object.open.empty()) {
    return fits(Properties(reader_, object).schemas_of(name), value);
  }
  return std::ranges::any_of(reader_.branches_of(object), [&](const Conjunction& branch) {
    return fits_property(branch, name, value);
  });
}

// It errs towards yes.
bool Validator::may_have_value(const Conjunction& conjunction, bool looks_inside) {
  const SchemaReader::Level level(reader_);
  const Types types = declared_types(conjunction.parts);
  if (const auto values = listed_values(conjunction.parts)) {
    return std::ranges::any_of(*values, [&](const auto& one) { return fits(conjunction, one); });
  }
  if (types != 0 && !conjunction.open.empty()) {
    return std::ranges::any_of(reader_.branches_of(conjunction), [&](const Conjunction& branch) {
      return may_have_value(branch, looks_inside);
    });
  }
  if (types != kObjectType || !looks_inside) {
    return types != 0;
  }
  Properties properties(reader_, conjunction);
  return std::ranges::all_of(required_names(conjunction.parts), [&](const std::string& name) {
    const std::optional<Conjunction> own = reader_.read(properties.schemas_of(name));
    return own && may_have_value(*own, false);
  });
}

bool Validator::has_exclusive_branches(const Conjunction& conjunction) {
  const OrderedJson& branches = *conjunction.open.front().branches;
  // `unevaluatedProperties` speaks of the whole, and cannot show that two branches differ.
  Conjunction beside{.parts = conjunction.parts};
  std::erase_if(beside.parts,
                [](const auto* one) { return one->contains("unevaluatedProperties"); });
  // Comparing pairs must leave the rest of the schema its share of the work.
  const size_t most_steps =
      reader_.steps() + (kMaxSchemaParts * kStepsPerPart - reader_.steps()) / 4;
  for (size_t later = 1; later < branches.size(); ++later) {
    for (size_t earlier = 0; earlier < later; ++earlier) {
      const auto both = reader_.read({&branches[earlier], &branches[later]}, beside);
      if (reader_.steps() > most_steps || (both && may_have_value(*both, true))) {
        return false;
      }
    }
  }
  return true;
}

}  // namespace egang
