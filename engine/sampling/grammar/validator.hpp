#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <unordered_set>

#include "engine/sampling/grammar/schema.hpp"

namespace egang {

// Checks given values against a schema. A keyword that no grammar follows is given up here too.
class Validator {
 public:
  // The reader must outlive it.
  explicit Validator(SchemaReader& reader) : reader_(reader) {}

  bool fits(const Schemas& schemas, const OrderedJson& value);
  bool fits(const Conjunction& conjunction, const OrderedJson& value);
  // Whether an object may have this property, whichever branch has it.
  bool fits_property(const Conjunction& object, const std::string& name, const OrderedJson& value);

  // Whether no value fits two branches of the first open alternatives: by their types, by their
  // values, or by the values of a property that both require.
  bool has_exclusive_branches(const Conjunction& conjunction);

  // The values of a `const` or an `enum`, if there is one. All that fit are among them.
  static std::optional<std::span<const OrderedJson>> listed_values(const Schemas& parts);

 private:
  bool fits_alternatives(const Conjunction& conjunction, const OrderedJson& value);
  bool is_listed_in(const OrderedJson& part, const OrderedJson& value);
  bool fits_number(const Schemas& parts, const OrderedJson& value);
  bool fits_string(const Schemas& parts, const std::string& text);
  bool fits_array(const Schemas& parts, const OrderedJson& value);
  bool fits_object(const Conjunction& conjunction, const OrderedJson& value);
  bool may_have_value(const Conjunction& conjunction, bool looks_inside);

  SchemaReader& reader_;
  std::map<const OrderedJson*, std::unordered_set<std::string>> enums_;
  std::map<Schemas, Automaton> strings_;
};

}  // namespace egang
