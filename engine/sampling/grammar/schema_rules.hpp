// From a JSON Schema to the rules for its values. The rules allow only values that fit, and
// bound the white space and the digits of those.
#pragma once

#include <cstdint>
#include <string>

#include "engine/sampling/grammar/keywords.hpp"
#include "engine/sampling/grammar/rules.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

// How values are written. Models differ in this for the arguments of a call.
enum class Notation : uint8_t {
  kJson,    // {"room": "hall", "on": true}
  kPython,  // room='hall', on=True
  kGemma,   // {on:true,room:<|"|>hall<|"|>}
  kTagged,  // <parameter=room>, hall and </parameter>, each on a line
};

constexpr std::string_view kGemmaQuote = R"(<|"|>)";
constexpr std::string_view kTagOpening = "<parameter=";
constexpr std::string_view kTagMiddle = ">\n";
constexpr std::string_view kTagClosing = "\n</parameter>";

struct SchemaRules {
  Rule rule;
  Unenforced unenforced;
  size_t steps;  // of work that it took
};

// These throw Error for a schema that is malformed, past a limit, or fitted by no value.

// An answer's objects have the declared properties in the schema's order. Others follow only where
// the schema describes them, or declares none.
SchemaRules value_rules(Rules& rules, const OrderedJson& schema);
// A call's objects have any properties that fit, in any order. `quote` is kGemmaQuote, with a flag
// if the model has a token for it.
SchemaRules argument_rules(Rules& rules, const OrderedJson& schema, Notation notation,
                           std::string_view quote);

}  // namespace egang
