// Sets of strings, as finite automata over characters.
#pragma once

#include <unicode/uniset.h>

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace egang {

using CharacterSet = icu::UnicodeSet;

// All of Unicode but the surrogates.
const CharacterSet& all_characters();
std::u32string characters_of(std::string_view utf8);

// What builds an automaton throws this past kMaxAutomatonSize.
constexpr size_t kMaxAutomatonSize = 250'000;
struct TooComplex {
  size_t work = kMaxAutomatonSize;  // that was spent in vain
};

// It need not be deterministic. State 0 is the start, and every state can be reached from there.
struct Automaton {
  struct Edge {
    CharacterSet on;
    uint32_t to;
  };
  struct State {
    std::vector<Edge> edges{};
    bool accepts = false;
  };

  bool accepts(std::string_view utf8) const;
  bool is_empty() const;
  void spend(size_t work);

  std::vector<State> states{};
  size_t size = 0;  // the work that it took to build
};

// Builds the states that can be reached from `start`. expand(key, add_edge, automaton) calls
// add_edge(characters, next_key) for each edge of one state, and returns whether it accepts.
template <typename Key>
Automaton explore(const Key& start, const auto& expand) {
  Automaton made;
  std::map<Key, uint32_t> numbers = {{start, 0}};
  std::vector<const Key*> keys = {&numbers.begin()->first};
  while (made.states.size() < keys.size()) {
    Automaton::State state;
    const auto add_edge = [&](const CharacterSet& on, const Key& next) {
      made.spend(1 + on.getRangeCount() / 16);
      const auto [entry, is_new] = numbers.try_emplace(next, keys.size());
      if (is_new) {
        keys.push_back(&entry->first);
      }
      if (!state.edges.empty() && state.edges.back().to == entry->second) {
        state.edges.back().on.addAll(on);
      } else {
        state.edges.push_back({on, entry->second});
      }
    };
    state.accepts = expand(*keys[made.states.size()], add_edge, made);
    made.states.push_back(std::move(state));
  }
  return made;
}

Automaton any_text(const CharacterSet& alphabet = all_characters());
Automaton intersection(const Automaton& first, const Automaton& second);
Automaton complement(const Automaton& automaton, const CharacterSet& alphabet = all_characters());

// The texts that are none of these, that begin with none of them, or that have none anywhere.
enum class Position : uint8_t { kWhole, kStart, kAnywhere };
Automaton none_of(const std::vector<std::u32string>& strings, Position position,
                  const CharacterSet& alphabet = all_characters());

}  // namespace egang
