#include <fmt/core.h>

#include <algorithm>

#include "engine/sampling/grammar/value_writer.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

// Counts the containers that are open.
class Opened {
 public:
  explicit Opened(size_t& count) : count_(count) { ++count_; }
  Opened(const Opened&) = delete;
  Opened& operator=(const Opened&) = delete;
  ~Opened() { --count_; }

 private:
  size_t& count_;
};

// A key with no quotes ends at the first of these.
char end_of_key(Notation notation) {
  return notation == Notation::kGemma ? ':' : notation == Notation::kPython ? '=' : '>';
}

// A reader would take these for the start of something else.
constexpr std::string_view kNotFirstInKey = " \t\n\"'<,)}";

Automaton bare_keys(Notation notation) {
  CharacterSet inside = all_characters();
  inside.remove(0, ' ' - 1).remove(end_of_key(notation));
  CharacterSet first = inside;
  first.removeAll(icu::UnicodeString::fromUTF8(kNotFirstInKey));
  return {.states = {{.edges = {{first, 1}}}, {.edges = {{inside, 1}}, .accepts = true}}};
}

bool says_nothing(const Schemas& schemas) {
  return std::ranges::all_of(schemas, [](const OrderedJson* one) {
    return *one == true || (one->is_object() && one->empty());
  });
}

}  // namespace

Rule ValueWriter::gap() {
  return style_.notation == Notation::kGemma ? kEmptyText : rules_.space(true);
}

Rule ValueWriter::array(const Schemas& parts) {
  const Opened opened(containers_);
  const Bounds count = counts_in(parts, "Items");
  std::vector<Rule> first(prefix_size(parts));
  for (size_t index = 0; index < first.size(); ++index) {
    first[index] = value(schemas_of_item(parts, index));
  }
  const Rule others = value(schemas_of_item(parts, first.size()));
  const size_t most = std::min<size_t>(count.most, others == kNoMatch ? first.size() : SIZE_MAX);
  for (const OrderedJson* part : parts) {
    if (member_of(*part, "uniqueItems") == true && most > 1) {
      reader_.give_up("uniqueItems");
    }
  }
  return array_of(std::move(first), others, count);
}

Rule ValueWriter::array_of(std::vector<Rule> first, Rule others, Bounds count) {
  if (count.least > count.most) {
    return kNoMatch;
  }
  first.resize(std::min<size_t>(std::max<size_t>(first.size(), 1), count.most), others);
  const auto size = static_cast<uint32_t>(first.size());
  const Rule comma = rules_.sequence({rules_.literal(","), gap()});
  Rule rest = rules_.repeated(rules_.sequence({comma, others}),
                              {count.least - std::min(count.least, size),
                               count.most == kUnbounded ? kUnbounded : count.most - size});
  for (size_t index = size; index-- > 1;) {
    rest = rules_.sequence({comma, first[index], rest});
    rest = index < count.least ? rest : rules_.optional(rest);
  }
  const Rule items = size > 0 ? rules_.sequence({first.front(), rest, gap()}) : kNoMatch;
  return rules_.sequence({rules_.literal("["), gap(),
                          count.least == 0 ? rules_.optional(items) : items, rules_.literal("]")});
}

bool ValueWriter::has_bare_keys(Place place) const {
  return style_.notation == Notation::kGemma ||
         (place == Place::kArguments && style_.notation != Notation::kJson);
}

Rule ValueWriter::key(const std::string& name, Place place) {
  const bool may_quote = style_.notation != Notation::kTagged || place != Place::kArguments;
  const bool may_be_bare =
      has_bare_keys(place) && name.find(end_of_key(style_.notation)) == name.npos &&
      (!may_quote || (!name.empty() && name.find_first_of(kNotFirstInKey) != 0));
  return rules_.any_of({may_be_bare ? rules_.literal(name) : kNoMatch,
                        may_quote ? exactly(name, Place::kInside) : kNoMatch});
}

// `names` is what `propertyNames` asks.
Rule ValueWriter::free_key(const Automaton& keys, const Conjunction& names, Place place) {
  const SchemaReader::Level level(reader_);
  std::vector<Rule> options;
  if (const auto values = Validator::listed_values(names.parts)) {
    for (const OrderedJson& name : *values) {
      if (name.is_string() && validator_.fits(names, name) &&
          keys.accepts(name.get_ref<const std::string&>())) {
        options.push_back(key(name, place));
      }
    }
  } else if (!names.open.empty()) {
    if (names.open.front().is_one_of && !validator_.has_exclusive_branches(names)) {
      reader_.give_up("oneOf");
    }
    for (const Conjunction& branch : reader_.branches_of(names)) {
      options.push_back(free_key(keys, branch, place));
    }
  } else if ((declared_types(names.parts) & kStringType) != 0) {
    reader_.give_up_unenforced(names.parts, kStringType);
    const Automaton both =
        names.parts.empty() ? Automaton() : intersection(keys, reader_.strings_of(names.parts));
    const Automaton& allowed = names.parts.empty() ? keys : both;
    const Bounds lengths = SchemaReader::lengths_of(names.parts);
    reader_.spend(both.size);
    if (has_bare_keys(place)) {
      options.push_back(
          speller({}).string(intersection(allowed, bare_keys(style_.notation)), lengths));
    }
    if (!has_bare_keys(place) || style_.notation == Notation::kGemma) {
      for (const Quoting& quoting : quotings(Place::kInside)) {
        options.push_back(speller(quoting).string(allowed, lengths));
      }
    }
  }
  return rules_.any_of(options);
}

Rule ValueWriter::member(Rule name, Rule inner, Place place) {
  if (!has_bare_keys(place)) {
    return rules_.sequence({name, rules_.literal(":"), rules_.space(false), inner});
  }
  if (style_.notation == Notation::kTagged) {
    return rules_.sequence({rules_.literal(kTagOpening), name, rules_.literal(kTagMiddle), inner,
                            rules_.literal("\n")});
  }
  return rules_.sequence({name, rules_.literal(std::string{end_of_key(style_.notation)}), inner});
}

// Returns false if a required property cannot be written.
bool ValueWriter::add_listed(Properties& properties, Place place, Grammar::Members& members) {
  for (const std::string& name : properties.listed()) {
    const bool is_allowed = properties.names().empty() || validator_.fits(properties.names(), name);
    const Rule spelled = key(name, place);
    const Schemas schemas = properties.schemas_of(name);
    const Rule rule =
        is_allowed ? member(spelled, value(schemas, place_in(place)), place) : kNoMatch;
    members.listed.push_back({rule, properties.is_required(name)});
    if (rule == kNoMatch && properties.is_required(name)) {
      if (dead_end_.empty()) {
        dead_end_ = fmt::format(
            "the required property '{}' {}", excerpt(name, kMaxQuotedBytes),
            spelled == kNoMatch            ? "has a name that this model's calls cannot spell"
            : properties.is_declared(name) ? "can have no value"
                                           : "is not in 'properties', and no other is allowed");
      }
      return false;
    }
    dead_end_.clear();
  }
  return true;
}

Rule ValueWriter::unlisted_member(const Conjunction& conjunction, Properties& properties,
                                  Place place) {
  const std::optional<Conjunction> names = reader_.read(properties.names());
  const bool keeps_to_declared =
      !style_.is_call && properties.declares_any() &&
      counts_in(conjunction.parts, "Properties").least <= properties.listed().size();
  std::vector<Rule> options;
  const auto is_wanted = [&](const Schemas& schemas) {
    return names && !(keeps_to_declared && says_nothing(schemas));
  };
  for (const Properties::Region& region : properties.unlisted(is_wanted)) {
    const std::optional<Rule> name = reader_.unless_too_complex(
        "propertyNames", [&] { return free_key(region.keys, *names, place); });
    options.push_back(
        member(name.value_or(kNoMatch), value(region.schemas, place_in(place)), place));
  }
  return rules_.any_of(options);
}

Rule ValueWriter::object(const Conjunction& conjunction, Place place) {
  const Opened opened(containers_);
  Properties properties(reader_, conjunction);
  Grammar::Members members{.count = counts_in(conjunction.parts, "Properties")};
  if (!add_listed(properties, place, members)) {
    return kNoMatch;
  }
  members.unlisted = unlisted_member(conjunction, properties, place);
  // Keys that are free may repeat, and then count as one.
  if (members.unlisted != kNoMatch && members.count.least > properties.required_count() + 1) {
    reader_.give_up("minProperties");
  }
  return object_of(std::move(members), place);
}

Rule ValueWriter::object_of(Grammar::Members members, Place place) {
  const bool has_braces = place != Place::kArguments || style_.notation == Notation::kJson ||
                          style_.notation == Notation::kGemma;
  members.is_ordered = !style_.is_call;
  if (has_braces || style_.notation == Notation::kPython) {
    members.separator = rules_.sequence({rules_.literal(","), gap()});
  }
  const bool may_be_empty =
      members.count.least == 0 &&
      std::ranges::none_of(members.listed, &Grammar::Members::Listed::is_required);
  const Rule some =
      rules_.sequence({rules_.members(std::move(members)), has_braces ? gap() : kEmptyText});
  const Rule inside = may_be_empty ? rules_.optional(some) : some;
  return has_braces ? rules_.sequence({rules_.literal("{"), gap(), inside, rules_.literal("}")})
                    : inside;
}

}  // namespace egang
