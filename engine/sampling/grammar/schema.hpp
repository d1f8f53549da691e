// Reads a JSON Schema. What is here throws Error for one that is malformed or past a limit.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/sampling/grammar/keywords.hpp"
#include "engine/sampling/grammar/pattern.hpp"
#include "engine/sampling/grammar/references.hpp"

namespace egang {

constexpr size_t kMaxSchemaDepth = 128;     // of schemas in schemas, references too
constexpr size_t kMaxSchemaParts = 100000;  // values in it, counted each time that they are used
// Work is counted in steps, such as one edge of an automaton.
constexpr size_t kStepsPerPart = 16;

// What a value must fit, with every `$ref` and `allOf` followed. It points into the schema.
struct Conjunction {
  struct Alternatives {
    const OrderedJson* branches;
    bool is_one_of;

    auto operator<=>(const Alternatives&) const = default;
  };

  Schemas parts{};
  std::vector<Alternatives> open{};  // the `anyOf` and `oneOf` of which no branch is taken yet
  Schemas taken{};                   // branches, if a part has `unevaluatedProperties`

  auto operator<=>(const Conjunction&) const = default;
};

class SchemaReader {
 public:
  // The root, which references point into, must outlive it.
  explicit SchemaReader(const OrderedJson& root);

  // Nothing where one of them is `false`.
  std::optional<Conjunction> read(const Schemas& schemas, Conjunction so_far = {});
  // One for each branch of its first open alternatives.
  std::vector<Conjunction> branches_of(const Conjunction& conjunction);
  // The schema itself, and those that apply to the same value through it.
  void add_applied(const OrderedJson& schema, const Conjunction& conjunction, Schemas& applied);

  // Null for a pattern that no automaton can follow.
  const Automaton* automaton_of(const std::string& pattern, Dialects dialects = Dialects::kBoth);
  // The strings that every `pattern` and `format` allows.
  Automaton strings_of(const Schemas& parts);
  static Bounds lengths_of(const Schemas& parts);
  // The least common multiple of each `multipleOf` that is whole, if there is one.
  std::optional<uint64_t> multiple_of(const Schemas& parts);

  // A keyword that values may break, since no grammar follows it.
  void give_up(std::string_view keyword, const OrderedJson& value = nullptr);
  void give_up_unenforced(const Schemas& parts, Types types);
  const Unenforced& unenforced() const { return unenforced_; }

  void spend(size_t steps);
  size_t steps() const { return steps_; }
  // What make() returns, or nothing if it throws TooComplex. Then the keyword is given up.
  auto unless_too_complex(std::string_view keyword, const auto& make)
      -> std::optional<decltype(make())> {
    try {
      return make();
    } catch (const TooComplex& failure) {
      spend(failure.work);
      give_up(keyword);
      return std::nullopt;
    }
  }

  // One level of recursion.
  class Level {
   public:
    explicit Level(SchemaReader& reader);
    Level(const Level&) = delete;
    Level& operator=(const Level&) = delete;
    ~Level() { --reader_.depth_; }

   private:
    SchemaReader& reader_;
  };

 private:
  bool add(const OrderedJson& schema, Conjunction& into);
  const OrderedJson& follow(const OrderedJson& reference);

  References references_;
  std::map<const OrderedJson*, const OrderedJson*> targets_;
  std::map<std::pair<std::string, Dialects>, std::optional<Automaton>> automata_;
  Unenforced unenforced_;
  size_t depth_ = 0;
  size_t steps_ = 0;
};

}  // namespace egang
