#include "engine/sampling/grammar/value_writer.hpp"

namespace egang {

std::vector<Quoting> ValueWriter::quotings(Place place) const {
  if (style_.notation == Notation::kPython) {
    return {{"\"", "\"", Quoting::Escapes::kPython}, {"'", "'", Quoting::Escapes::kPython}};
  }
  if (style_.notation == Notation::kGemma) {
    return {{style_.quote, style_.quote}};
  }
  const bool is_raw = style_.notation == Notation::kTagged && place == Place::kArgument;
  return {is_raw ? Quoting{"", kTagClosing} : kJsonQuotes};
}

Speller& ValueWriter::speller(const Quoting& quoting) {
  return spellers_.try_emplace(quoting, rules_, quoting).first->second;
}

// Templates print a value with Jinja's `string`, so their models know Python's words too.
Rule ValueWriter::word(std::string_view json, std::string_view python, Place place) {
  const bool knows_python = style_.notation == Notation::kPython ||
                            (style_.notation == Notation::kTagged && place == Place::kArgument) ||
                            (style_.notation == Notation::kGemma && python == "None");
  return rules_.any_of({rules_.literal(json), knows_python ? rules_.literal(python) : kNoMatch});
}

Rule ValueWriter::number(const Schemas& parts, bool whole) {
  const std::optional<uint64_t> multiple = reader_.multiple_of(parts);
  whole = whole || multiple;
  NumberRange range{whole, bound_of(parts, whole, 1), bound_of(parts, whole, -1),
                    multiple.value_or(1)};
  const auto [known, is_new] = numbers_.try_emplace(range);
  if (is_new) {
    size_t work = 0;
    const auto write = [&] { return number_rules(rules_, range, work); };
    const std::optional<Rule> rule = reader_.unless_too_complex("multipleOf", write);
    range.multiple = 1;
    known->second = rule ? *rule : write();
    reader_.spend(work / 8);
  }
  return known->second;
}

Rule ValueWriter::string(const Schemas& parts, Place place) {
  std::string demands;
  for (const OrderedJson* part : parts) {
    if (part->contains("pattern") || part->contains("format")) {
      demands += json_text(member_of(*part, "pattern")) + json_text(member_of(*part, "format"));
    }
  }
  reader_.spend(demands.size() / 64);
  const Bounds lengths = SchemaReader::lengths_of(parts);
  std::vector<Rule> options;
  for (const Quoting& quoting : quotings(place)) {
    const auto [known, is_new] = strings_.try_emplace({demands, lengths, quoting});
    if (is_new) {
      const std::optional<Rule> rule = reader_.unless_too_complex(
          "pattern", [&] { return speller(quoting).string(reader_.strings_of(parts), lengths); });
      known->second = rule ? *rule : speller(quoting).string(any_text(), lengths);
    }
    options.push_back(known->second);
  }
  return rules_.any_of(options);
}

}  // namespace egang
