#include "engine/sampling/grammar/schema.hpp"

#include <algorithm>
#include <numeric>

#include "engine/sampling/grammar/numbers.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang {
namespace {

template <typename Item>
void add_once(std::vector<Item>& items, const Item& item) {
  if (std::ranges::count(items, item) == 0) {
    items.push_back(item);
  }
}

}  // namespace

SchemaReader::SchemaReader(const OrderedJson& root) : references_(root) {}

SchemaReader::Level::Level(SchemaReader& reader) : reader_(reader) {
  if (reader.depth_ == kMaxSchemaDepth) {
    throw Error("it is nested deeper than the limit of {}, or a '$ref' leads only to itself",
                kMaxSchemaDepth);
  }
  ++reader.depth_;
}

void SchemaReader::spend(size_t steps) {
  interruption_point(steps);
  steps_ += steps;
  if (steps_ > kMaxSchemaParts * kStepsPerPart) {
    throw Error("it has more than the limit of {} parts", kMaxSchemaParts);
  }
}

const OrderedJson& SchemaReader::follow(const OrderedJson& reference) {
  const OrderedJson*& target = targets_[&reference];
  if (target == nullptr) {
    size_t members = 0;
    target = &references_.follow(reference, members);
    spend(members / 64);
  }
  return *target;
}

bool SchemaReader::add(const OrderedJson& schema, Conjunction& into) {
  const Level level(*this);
  if (schema.is_boolean()) {
    return schema == true;
  }
  if (!schema.is_object()) {
    throw Error("it has {} where a schema belongs", excerpt(json_text(schema), kMaxQuotedBytes));
  }
  spend(1 + schema.size() / 4 + into.parts.size() + into.open.size());
  if (std::ranges::any_of(members_of(schema),
                          [](const auto& one) { return find_keyword(one.first) != nullptr; })) {
    add_once(into.parts, &schema);
  }
  for (const auto& [keyword, value] : members_of(schema)) {
    if (keyword == "$ref" && !add(follow(value), into)) {
      return false;
    }
    if (keyword == "allOf") {
      for (const OrderedJson& other : keyword_of(schema, keyword, kArrayType)) {
        if (!add(other, into)) {
          return false;
        }
      }
    }
    if ((keyword == "anyOf" || keyword == "oneOf") && !value.is_null()) {
      add_once(into.open, {&keyword_of(schema, keyword, kArrayType), keyword == "oneOf"});
    }
  }
  return true;
}

std::optional<Conjunction> SchemaReader::read(const Schemas& schemas, Conjunction so_far) {
  for (const OrderedJson* schema : schemas) {
    if (!add(*schema, so_far)) {
      return std::nullopt;
    }
  }
  return so_far;
}

std::vector<Conjunction> SchemaReader::branches_of(const Conjunction& conjunction) {
  const bool tracks_branches = std::ranges::any_of(
      conjunction.parts, [](const auto* part) { return part->contains("unevaluatedProperties"); });
  std::vector<Conjunction> branches;
  for (const OrderedJson& branch : *conjunction.open.front().branches) {
    Conjunction rest = conjunction;
    rest.open.erase(rest.open.begin());
    if (tracks_branches) {
      add_once(rest.taken, &branch);
    }
    spend(1);
    if (std::optional<Conjunction> with_it = read({&branch}, std::move(rest))) {
      branches.push_back(*std::move(with_it));
    }
  }
  return branches;
}

void SchemaReader::add_applied(const OrderedJson& schema, const Conjunction& conjunction,
                               Schemas& applied) {
  const Level level(*this);
  spend(1);
  applied.push_back(&schema);
  for (const auto& [keyword, value] : members_of(schema)) {
    if (keyword == "$ref") {
      add_applied(follow(value), conjunction, applied);
    } else if (keyword == "allOf" || keyword == "anyOf" || keyword == "oneOf") {
      for (const OrderedJson& other : value) {
        if (keyword == "allOf" || std::ranges::count(conjunction.taken, &other) > 0) {
          add_applied(other, conjunction, applied);
        }
      }
    }
  }
}

const Automaton* SchemaReader::automaton_of(const std::string& pattern, Dialects dialects) {
  const auto [entry, is_new] = automata_.try_emplace({pattern, dialects});
  if (is_new) {
    try {
      spend(entry->second.emplace(pattern_automaton(pattern, dialects)).size);
    } catch (const TooComplex& failure) {
      spend(failure.work + pattern.size());
    }
  }
  return entry->second ? &*entry->second : nullptr;
}

Automaton SchemaReader::strings_of(const Schemas& parts) {
  std::optional<Automaton> strings;
  for (const OrderedJson* part : parts) {
    for (const std::string keyword : {"pattern", "format"}) {
      const OrderedJson& given = keyword_of(*part, keyword, kStringType);
      if (given.is_null()) {
        continue;
      }
      const auto& text = given.get_ref<const std::string&>();
      const std::optional<std::string> pattern =
          keyword == "format" ? pattern_of_format(text) : text;
      const Automaton* own = pattern ? automaton_of(*pattern) : nullptr;
      if (own == nullptr) {
        give_up(keyword, given);
      } else if (auto both = unless_too_complex(
                     keyword, [&] { return strings ? intersection(*strings, *own) : *own; })) {
        spend(both->size);
        strings = std::move(both);
      }
    }
  }
  return strings ? *std::move(strings) : any_text();
}

Bounds SchemaReader::lengths_of(const Schemas& parts) {
  constexpr uint32_t kLongestHostname = 253;
  Bounds lengths = counts_in(parts, "Length");
  for (const OrderedJson* part : parts) {
    if (member_of(*part, "format") == "hostname") {
      lengths.most = std::min(lengths.most, kLongestHostname);
    }
  }
  return lengths;
}

std::optional<uint64_t> SchemaReader::multiple_of(const Schemas& parts) {
  std::optional<uint64_t> multiple;
  for (const OrderedJson* part : parts) {
    const OrderedJson& given = keyword_of(*part, "multipleOf", kNumberTypes);
    const bool is_whole = type_of(given) == kWholeType && given >= 1 && given <= kMaxMultiple;
    if (const uint64_t both = is_whole ? std::lcm(multiple.value_or(1), given.get<uint64_t>()) : 0;
        is_whole && both <= kMaxMultiple) {
      multiple = both;
    } else if (!given.is_null()) {
      give_up("multipleOf", given);
    }
  }
  return multiple;
}

void SchemaReader::give_up(std::string_view keyword, const OrderedJson& value) {
  unenforced_.emplace(keyword,
                      value.is_null() ? "" : excerpt(json_text(value), kMaxQuotedBytes / 4));
}

void SchemaReader::give_up_unenforced(const Schemas& parts, Types types) {
  for (const OrderedJson* part : parts) {
    for (const auto& [name, value] : members_of(*part)) {
      const Keyword* keyword = find_keyword(name);
      if (keyword != nullptr && !keyword->is_enforced && (keyword->types & types) != 0) {
        give_up(name);
      }
    }
  }
}

}  // namespace egang
