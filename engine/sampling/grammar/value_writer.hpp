// The work behind schema_rules.hpp. schema_rules.cpp chooses among types and values, and
// scalar_rules.cpp and container_rules.cpp have the types.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "engine/sampling/grammar/numbers.hpp"
#include "engine/sampling/grammar/properties.hpp"
#include "engine/sampling/grammar/quoting.hpp"
#include "engine/sampling/grammar/schema_rules.hpp"
#include "engine/sampling/grammar/validator.hpp"

namespace egang {

class ValueWriter {
 public:
  // Where a value stands, which some notations make a difference of.
  enum class Place : uint8_t { kInside, kArguments, kArgument };

  struct Style {
    Notation notation = Notation::kJson;
    std::string_view quote{};
    bool is_call = false;
  };

  ValueWriter(Rules& rules, const OrderedJson& root, Style style)
      : rules_(rules), reader_(root), style_(style) {}

  Rule value(const Schemas& schemas, Place place = Place::kInside);
  const SchemaReader& reader() const { return reader_; }
  // After value() has given kNoMatch: the innermost required property that is to blame, if one is.
  const std::string& dead_end() const { return dead_end_; }

 private:
  struct Known {
    size_t containers;               // that were open when it was begun
    std::optional<Rule> rule{};      // once it is done
    std::optional<Rule> reserved{};  // if it came up inside itself
  };

  Rule value(const Conjunction& conjunction, Place place);
  Rule of_branches(const Conjunction& conjunction, Place place);
  Rule of_types(const Conjunction& conjunction, Place place);
  Rule exactly(const OrderedJson& given, Place place);
  // With what ends a value that is no string.
  Rule closed(Rule bare, Place place);

  std::vector<Quoting> quotings(Place place) const;
  Speller& speller(const Quoting& quoting);
  Rule word(std::string_view json, std::string_view python, Place place);
  Rule number(const Schemas& parts, bool whole);
  Rule string(const Schemas& parts, Place place);

  Rule gap();
  Rule array(const Schemas& parts);
  Rule array_of(std::vector<Rule> first, Rule others, Bounds count);
  Rule object(const Conjunction& conjunction, Place place);
  Rule object_of(Grammar::Members members, Place place);
  bool add_listed(Properties& properties, Place place, Grammar::Members& members);
  Rule unlisted_member(const Conjunction& conjunction, Properties& properties, Place place);
  bool has_bare_keys(Place place) const;
  Rule key(const std::string& name, Place place);
  Rule free_key(const Automaton& keys, const Conjunction& names, Place place);
  Rule member(Rule name, Rule inner, Place place);
  static Place place_in(Place object) {
    return object == Place::kArguments ? Place::kArgument : Place::kInside;
  }

  Rules& rules_;
  SchemaReader reader_;
  Validator validator_{reader_};
  Style style_;
  std::map<Quoting, Speller> spellers_;
  std::map<std::pair<Conjunction, Place>, Known> known_;
  std::map<NumberRange, Rule> numbers_;
  std::map<std::tuple<std::string, Bounds, Quoting>, Rule> strings_;
  size_t containers_ = 0;
  std::string dead_end_;
};

}  // namespace egang
