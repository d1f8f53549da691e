// How characters and strings are written in bytes.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "engine/sampling/grammar/automaton.hpp"
#include "engine/sampling/grammar/rules.hpp"

namespace egang {

struct Quoting {
  // With no escapes, a string is whatever comes before its closing.
  enum class Escapes : uint8_t { kNone, kJson, kPython };

  std::string_view opening{};
  std::string_view closing{};
  Escapes escapes = Escapes::kNone;

  auto operator<=>(const Quoting&) const = default;
};

constexpr Quoting kJsonQuotes{"\"", "\"", Quoting::Escapes::kJson};

// Writes the rules for strings in one quoting.
class Speller {
 public:
  // The rules, and the text of the quotes, must outlive it.
  explicit Speller(Rules& rules, Quoting quoting = {}) : rules_(rules), quoting_(quoting) {}

  // Every way to write one of the characters.
  Rule character(const CharacterSet& set);
  // These have the quotes. The lengths count characters, however they are written.
  Rule string(const Automaton& automaton, Bounds lengths = {});
  Rule exactly(std::string_view text);

 private:
  // One of the ways to write a code as digits.
  struct Digits {
    int count;
    int bits;  // in each digit
  };

  Rule spell(const CharacterSet& set);
  Rule in_utf8(const CharacterSet& set);
  Rule as_escape(const CharacterSet& set);
  Rule as_surrogates(const CharacterSet& set);
  Rule in_digits(const CharacterSet& set, UChar32 base, Digits digits);
  void add_lone_backslashes(const Automaton& automaton, Grammar::Graph& graph);
  std::string escaped(std::string_view text, bool only_ascii) const;

  Rules& rules_;
  Quoting quoting_;
  std::map<std::vector<UChar32>, Rule> spelled_;
  std::map<std::pair<int, int>, Rule> any_digits_;
};

// Any bytes, with flags or not, that have none of these at that position.
Rule text_without(Rules& rules, const std::vector<std::string>& excluded,
                  Position position = Position::kAnywhere);

}  // namespace egang
