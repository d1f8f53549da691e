// The keywords of JSON Schema that need no other schema to be read. What is here throws Error for
// one that is malformed.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/sampling/grammar/grammar.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

// A set of JSON's types. A number is whole or has a fraction.
using Types = uint32_t;
enum : Types {
  kNullType = 1,
  kBooleanType = 2,
  kWholeType = 4,
  kFractionType = 8,
  kNumberTypes = kWholeType | kFractionType,
  kStringType = 16,
  kArrayType = 32,
  kObjectType = 64,
  kAnyType = 127,
};

Types type_of(const OrderedJson& value);
long double exact_value(const OrderedJson& number);

// The keywords that a value may break, each with the first of its values if that is to blame.
using Unenforced = std::map<std::string, std::string>;

struct Keyword {
  std::string_view name;
  Types types;  // that it says something about
  bool is_enforced;
};

// Null for a word that rules out no value by itself, such as `title` or `allOf`.
const Keyword* find_keyword(std::string_view name);
// Null where it is absent. Throws Error if it has another type.
const OrderedJson& keyword_of(const OrderedJson& schema, const std::string& keyword, Types types);

// Schemas that a value must all fit.
using Schemas = std::vector<const OrderedJson*>;

// What their keywords `type` allow.
Types declared_types(const Schemas& parts);
// From `minLength` and `maxLength` for the noun "Length", and so on.
Bounds counts_in(const Schemas& parts, const std::string& noun);
// The furthest number on one side that fits. `inward` is 1 for the minimum, and -1 for the maximum.
std::optional<long double> bound_of(const Schemas& parts, bool whole, int inward);
// With no repeats.
std::vector<std::string> required_names(const Schemas& parts);
// How many of an array's first items have schemas of their own.
size_t prefix_size(const Schemas& parts);
Schemas schemas_of_item(const Schemas& parts, size_t index);

}  // namespace egang
