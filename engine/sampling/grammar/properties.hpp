#pragma once

#include <functional>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "engine/sampling/grammar/schema.hpp"

namespace egang {

// Which schemas apply to each property of an object.
class Properties {
 public:
  // Keys that are not listed, and that match the same `patternProperties`.
  struct Region {
    Automaton keys;
    Schemas schemas;
  };

  // The reader must outlive it. The conjunction has no open alternatives.
  Properties(SchemaReader& reader, const Conjunction& conjunction);

  // The declared names in the schema's order, and then those that are only required.
  const std::vector<std::string>& listed() const { return listed_; }
  bool is_declared(const std::string& name) const { return declared_.contains(name); }
  bool declares_any() const { return !declared_.empty(); }
  bool is_required(const std::string& name) const { return required_.contains(name); }
  size_t required_count() const { return required_.size(); }
  // What `propertyNames` asks of every key.
  const Schemas& names() const { return names_; }

  Schemas schemas_of(const std::string& name);
  // Those regions whose keys can have a value, and whose schemas are wanted.
  std::vector<Region> unlisted(const std::function<bool(const Schemas&)>& is_wanted);

 private:
  struct Part {
    const OrderedJson* schema;
    std::unordered_map<std::string_view, const OrderedJson*> declared{};
    // For a part with `unevaluatedProperties`: the schemas whose properties it leaves alone.
    std::optional<Schemas> applied{};
  };
  // Keys match a pattern surely, or only in one dialect, or not at all.
  enum class Match : uint8_t { kNo, kMaybe, kSurely };
  using Matches = std::unordered_map<std::string_view, Match>;

  void note_applied(Part& part, const Conjunction& conjunction);
  Schemas schemas_for(const std::string* name, const Matches& matches);
  std::vector<std::pair<Automaton, Matches>> split_by_patterns();

  SchemaReader& reader_;
  std::vector<Part> parts_;
  std::vector<std::string> listed_;
  std::set<std::string_view> declared_;
  std::set<std::string> required_;
  std::set<std::string> patterns_;
  Schemas names_;
};

}  // namespace egang
