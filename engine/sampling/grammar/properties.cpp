#include "engine/sampling/grammar/properties.hpp"

#include <algorithm>

namespace egang {
namespace {

constexpr size_t kMaxRegions = 64;

bool rules_out_all(const Schemas& schemas) {
  return std::ranges::any_of(schemas, [](const OrderedJson* one) { return *one == false; });
}

}  // namespace

Properties::Properties(SchemaReader& reader, const Conjunction& conjunction) : reader_(reader) {
  for (const OrderedJson* schema : conjunction.parts) {
    Part& part = parts_.emplace_back(Part{schema});
    for (const auto& [name, own] : members_of(keyword_of(*schema, "properties", kObjectType))) {
      part.declared.emplace(name, &own);
      if (declared_.insert(name).second) {
        listed_.push_back(name);
      }
    }
    for (const auto& [pattern, own] :
         members_of(keyword_of(*schema, "patternProperties", kObjectType))) {
      if (reader.automaton_of(pattern) != nullptr &&
          reader.automaton_of(pattern, Dialects::kEither) != nullptr) {
        patterns_.insert(pattern);
      } else {
        reader.give_up("patternProperties", pattern);
      }
    }
    if (const OrderedJson& names = member_of(*schema, "propertyNames"); !names.is_null()) {
      names_.push_back(&names);
    }
    note_applied(part, conjunction);
    reader.spend(1 + part.declared.size());
  }
  for (const std::string& name : required_names(conjunction.parts)) {
    required_.insert(name);
    if (!declared_.contains(name)) {
      listed_.push_back(name);
    }
  }
  reader.spend(required_.size());
}

void Properties::note_applied(Part& part, const Conjunction& conjunction) {
  if (member_of(*part.schema, "unevaluatedProperties").is_null()) {
    return;
  }
  reader_.add_applied(*part.schema, conjunction, part.applied.emplace());
  // Which properties these evaluate depends on the value.
  if (std::ranges::any_of(*part.applied, [](const OrderedJson* one) {
        return one->contains("if") || one->contains("dependentSchemas");
      })) {
    reader_.give_up("unevaluatedProperties");
    part.applied.reset();
  }
}

Schemas Properties::schemas_for(const std::string* name, const Matches& matches) {
  Schemas schemas;
  Schemas evaluating;
  for (const Part& part : parts_) {
    const auto declared = name != nullptr ? part.declared.find(*name) : part.declared.end();
    bool is_covered = declared != part.declared.end();
    if (is_covered) {
      schemas.push_back(declared->second);
    }
    for (const auto& [pattern, own] : members_of(member_of(*part.schema, "patternProperties"))) {
      const auto match = matches.find(pattern);
      if (match != matches.end() && match->second != Match::kNo) {
        schemas.push_back(&own);
      }
      // A pattern that we cannot follow may cover any key.
      is_covered = is_covered || match == matches.end() || match->second == Match::kSurely;
    }
    const OrderedJson& others = member_of(*part.schema, "additionalProperties");
    if (!is_covered && !others.is_null()) {
      schemas.push_back(&others);
    }
    if (is_covered || !others.is_null()) {
      evaluating.push_back(part.schema);
    }
  }
  for (const Part& part : parts_) {
    const auto evaluates = [&](const OrderedJson* one) {
      return std::ranges::count(evaluating, one) > 0 ||
             (one != part.schema && one->contains("unevaluatedProperties"));
    };
    if (part.applied && std::ranges::none_of(*part.applied, evaluates)) {
      schemas.push_back(&member_of(*part.schema, "unevaluatedProperties"));
    }
  }
  reader_.spend(parts_.size() + matches.size());
  return schemas;
}

Schemas Properties::schemas_of(const std::string& name) {
  Matches matches;
  for (const std::string& pattern : patterns_) {
    const auto match = reader_.unless_too_complex("patternProperties", [&] {
      return reader_.automaton_of(pattern)->accepts(name)                      ? Match::kSurely
             : reader_.automaton_of(pattern, Dialects::kEither)->accepts(name) ? Match::kMaybe
                                                                               : Match::kNo;
    });
    if (match) {
      matches.emplace(pattern, *match);
    }
  }
  return schemas_for(&name, matches);
}

// A key on which the dialects disagree is in no region.
std::vector<std::pair<Automaton, Properties::Matches>> Properties::split_by_patterns() {
  std::vector<std::pair<Automaton, Matches>> regions = {{any_text(), {}}};
  for (const std::string& pattern : patterns_) {
    const Automaton outside = complement(*reader_.automaton_of(pattern, Dialects::kEither));
    reader_.spend(outside.size);
    for (auto& [keys, matches] : std::exchange(regions, {})) {
      for (const Match match : {Match::kSurely, Match::kNo}) {
        Automaton part =
            intersection(keys, match == Match::kNo ? outside : *reader_.automaton_of(pattern));
        reader_.spend(part.size);
        matches[pattern] = match;
        if (!part.is_empty()) {
          regions.emplace_back(std::move(part), matches);
        }
      }
    }
    if (regions.size() > kMaxRegions) {
      throw TooComplex{.work = 0};
    }
  }
  return regions;
}

std::vector<Properties::Region> Properties::unlisted(
    const std::function<bool(const Schemas&)>& is_wanted) {
  auto split = reader_.unless_too_complex("patternProperties", [&] { return split_by_patterns(); });
  if (!split) {
    split = {{any_text(), Matches()}};
  }
  std::vector<std::u32string> taken;
  std::ranges::transform(listed_, std::back_inserter(taken), characters_of);
  std::vector<Region> regions;
  for (const auto& region : *split) {
    Schemas schemas = schemas_for(nullptr, region.second);
    if (rules_out_all(schemas) || !is_wanted(schemas)) {
      continue;
    }
    try {
      Automaton keys = none_of(taken, Position::kWhole);
      keys = patterns_.empty() ? std::move(keys) : intersection(keys, region.first);
      reader_.spend(keys.size);
      regions.push_back({std::move(keys), std::move(schemas)});
    } catch (const TooComplex& failure) {
      // Beside so many listed keys, no other is offered. No invalid object comes of that.
      reader_.spend(failure.work);
      break;
    }
  }
  return regions;
}

}  // namespace egang
