#include "engine/sampling/grammar/keywords.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <set>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr auto kTypeNames = std::to_array<std::pair<std::string_view, Types>>({
    {"null", kNullType},
    {"boolean", kBooleanType},
    {"integer", kWholeType},
    {"number", kNumberTypes},
    {"string", kStringType},
    {"array", kArrayType},
    {"object", kObjectType},
});

constexpr auto kKeywords = std::to_array<Keyword>({
    {"type", kAnyType, true},
    {"enum", kAnyType, true},
    {"const", kAnyType, true},
    {"properties", kObjectType, true},
    {"required", kObjectType, true},
    {"additionalProperties", kObjectType, true},
    {"patternProperties", kObjectType, true},
    {"propertyNames", kObjectType, true},
    {"unevaluatedProperties", kObjectType, true},
    {"minProperties", kObjectType, true},
    {"maxProperties", kObjectType, true},
    {"dependencies", kObjectType, false},
    {"dependentRequired", kObjectType, false},
    {"dependentSchemas", kObjectType, false},
    {"items", kArrayType, true},
    {"prefixItems", kArrayType, true},
    {"minItems", kArrayType, true},
    {"maxItems", kArrayType, true},
    {"uniqueItems", kArrayType, true},
    {"contains", kArrayType, false},
    {"unevaluatedItems", kArrayType, false},
    {"pattern", kStringType, true},
    {"format", kStringType, true},
    {"minLength", kStringType, true},
    {"maxLength", kStringType, true},
    {"minimum", kNumberTypes, true},
    {"maximum", kNumberTypes, true},
    {"exclusiveMinimum", kNumberTypes, true},
    {"exclusiveMaximum", kNumberTypes, true},
    {"multipleOf", kNumberTypes, true},
    {"not", kAnyType, false},
    {"if", kAnyType, false},
    {"$dynamicRef", kAnyType, false},
    {"$recursiveRef", kAnyType, false},
});

std::string_view name_of(Types types) {
  std::string_view widest;
  for (const auto& [name, own] : kTypeNames) {
    widest = (types & own) == own ? name : widest;
  }
  return widest;
}

std::optional<uint32_t> count_in(const OrderedJson& schema, const std::string& keyword) {
  const OrderedJson& value = keyword_of(schema, keyword, kWholeType);
  if (value.is_null()) {
    return std::nullopt;
  }
  if (value.get<double>() < 0) {
    throw Error("its keyword '{}' is negative", keyword);
  }
  // No answer is as long as this.
  return static_cast<uint32_t>(std::min(value.get<double>(), 1e9));
}

// The older drafts have this list in `items`.
const OrderedJson& prefix_of(const OrderedJson& schema) {
  const OrderedJson& items = member_of(schema, "items");
  return items.is_array() ? items : keyword_of(schema, "prefixItems", kArrayType);
}

}  // namespace

Types type_of(const OrderedJson& value) {
  if (value.is_number()) {
    return std::trunc(value.get<double>()) == value.get<double>() ? kWholeType : kFractionType;
  }
  return value.is_string()    ? kStringType
         : value.is_array()   ? kArrayType
         : value.is_object()  ? kObjectType
         : value.is_boolean() ? kBooleanType
                              : kNullType;
}

long double exact_value(const OrderedJson& number) {
  if (number.is_number_float()) {
    return number.get<double>();
  }
  return number.is_number_unsigned() ? static_cast<long double>(number.get<uint64_t>())
                                     : static_cast<long double>(number.get<int64_t>());
}

const Keyword* find_keyword(std::string_view name) {
  const auto* found = std::ranges::find(kKeywords, name, &Keyword::name);
  return found != kKeywords.end() ? found : nullptr;
}

const OrderedJson& keyword_of(const OrderedJson& schema, const std::string& keyword, Types types) {
  const OrderedJson& value = member_of(schema, keyword);
  if (!value.is_null() && (type_of(value) & types) == 0) {
    throw Error("its keyword '{}' must have the type {}", keyword, name_of(types));
  }
  return value;
}

Types declared_types(const Schemas& parts) {
  Types shared = kAnyType;
  for (const OrderedJson* part : parts) {
    const OrderedJson& given = keyword_of(*part, "type", kStringType | kArrayType);
    Types types = given.is_null() ? Types{kAnyType} : 0;
    // A string iterates as a list of one.
    for (const OrderedJson& name : given) {
      const auto* known =
          std::ranges::find(kTypeNames, name.is_string() ? name.get<std::string>() : "",
                            &std::pair<std::string_view, Types>::first);
      if (known == kTypeNames.end()) {
        throw Error("its keyword 'type' has {}, which is no type of JSON",
                    excerpt(json_text(name), kMaxQuotedBytes));
      }
      types |= known->second;
    }
    shared &= types;
  }
  return shared;
}

Bounds counts_in(const Schemas& parts, const std::string& noun) {
  Bounds bounds;
  for (const OrderedJson* part : parts) {
    bounds.least = std::max(bounds.least, count_in(*part, "min" + noun).value_or(0));
    bounds.most = std::min(bounds.most, count_in(*part, "max" + noun).value_or(kUnbounded));
  }
  return bounds;
}

std::optional<long double> bound_of(const Schemas& parts, bool whole, int inward) {
  std::optional<long double> bound;
  const auto tighten = [&bound](long double edge) { bound = std::max(bound.value_or(edge), edge); };
  for (const OrderedJson* part : parts) {
    const OrderedJson& inclusive =
        keyword_of(*part, inward > 0 ? "minimum" : "maximum", kNumberTypes);
    const OrderedJson& given = keyword_of(
        *part, inward > 0 ? "exclusiveMinimum" : "exclusiveMaximum", kNumberTypes | kBooleanType);
    // In the older drafts it is a switch.
    const OrderedJson& exclusive = given == true ? inclusive : given;
    if (inclusive.is_number()) {
      tighten(inward * exact_value(inclusive));
    }
    if (exclusive.is_number()) {
      const long double edge = inward * exact_value(exclusive);
      tighten(whole && std::abs(edge) < 0x1p64L
                  ? std::floor(edge) + 1
                  : std::nextafter(static_cast<double>(edge), std::numeric_limits<double>::max()));
    }
  }
  return bound ? std::optional(inward * *bound) : std::nullopt;
}

std::vector<std::string> required_names(const Schemas& parts) {
  std::vector<std::string> names;
  std::set<std::string_view> seen;
  for (const OrderedJson* part : parts) {
    for (const OrderedJson& name : keyword_of(*part, "required", kArrayType)) {
      if (name.is_string() && seen.insert(name.get_ref<const std::string&>()).second) {
        names.push_back(name);
      }
    }
  }
  return names;
}

size_t prefix_size(const Schemas& parts) {
  size_t size = 0;
  for (const OrderedJson* part : parts) {
    size = std::max(size, prefix_of(*part).size());
  }
  return size;
}

Schemas schemas_of_item(const Schemas& parts, size_t index) {
  Schemas schemas;
  for (const OrderedJson* part : parts) {
    const OrderedJson& prefix = prefix_of(*part);
    const bool is_older = member_of(*part, "items").is_array();
    const OrderedJson& schema = index < prefix.size()
                                    ? prefix[index]
                                    : member_of(*part, is_older ? "additionalItems" : "items");
    if (!schema.is_null()) {
      schemas.push_back(&schema);
    }
  }
  return schemas;
}

}  // namespace egang
