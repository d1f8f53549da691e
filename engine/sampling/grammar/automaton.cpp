#include "engine/sampling/grammar/automaton.hpp"

#include <algorithm>

#include "shared/utilities/interruption.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

using StateSet = std::vector<uint32_t>;

void sort_uniquely(StateSet& states) {
  std::ranges::sort(states);
  states.erase(std::unique(states.begin(), states.end()), states.end());
}

bool any_accepts(const Automaton& automaton, const StateSet& states) {
  return std::ranges::any_of(states, [&](uint32_t one) { return automaton.states[one].accepts; });
}

// The characters that lead to the same states.
struct Block {
  CharacterSet on;
  StateSet to;
};

void split_by(std::vector<Block>& blocks, const Automaton::Edge& edge) {
  for (size_t index = blocks.size(); index-- > 0;) {
    if (edge.on.containsAll(blocks[index].on) != 0) {
      blocks[index].to.push_back(edge.to);
    } else if (blocks[index].on.containsSome(edge.on) != 0) {
      Block inside = blocks[index];
      inside.on.retainAll(edge.on);
      inside.to.push_back(edge.to);
      blocks[index].on.removeAll(edge.on);
      blocks.push_back(std::move(inside));
    }
  }
}

}  // namespace

const CharacterSet& all_characters() {
  static const CharacterSet kAll = CharacterSet(0, 0xd7ff).add(0xe000, 0x10ffff);
  return kAll;
}

std::u32string characters_of(std::string_view utf8) {
  std::u32string codes;
  while (!utf8.empty()) {
    const Utf8Character next = first_character(utf8);
    codes += next.code;
    utf8.remove_prefix(next.size);
  }
  return codes;
}

bool Automaton::accepts(std::string_view utf8) const {
  StateSet current = {0};
  size_t work = 0;
  for (const char32_t code : characters_of(utf8)) {
    StateSet next;
    for (const uint32_t state : current) {
      for (const Edge& edge : states[state].edges) {
        if (++work > 16 * kMaxAutomatonSize) {
          throw TooComplex();
        }
        if (edge.on.contains(static_cast<UChar32>(code)) != 0) {
          next.push_back(edge.to);
        }
      }
    }
    sort_uniquely(next);
    current = std::move(next);
  }
  return any_accepts(*this, current);
}

bool Automaton::is_empty() const {
  return std::ranges::none_of(states, &State::accepts);
}

void Automaton::spend(size_t work) {
  interruption_point(work);
  size += work;
  if (size > kMaxAutomatonSize) {
    throw TooComplex();
  }
}

Automaton any_text(const CharacterSet& alphabet) {
  return {.states = {{.edges = {{alphabet, 0}}, .accepts = true}}};
}

Automaton intersection(const Automaton& first, const Automaton& second) {
  using Pair = std::pair<uint32_t, uint32_t>;
  return explore(Pair(0, 0), [&](Pair pair, const auto& add_edge, Automaton& made) {
    const Automaton::State& left = first.states[pair.first];
    const Automaton::State& right = second.states[pair.second];
    made.spend(left.edges.size() * right.edges.size() / 16);
    for (const Automaton::Edge& one : left.edges) {
      for (const Automaton::Edge& other : right.edges) {
        if (one.on.containsSome(other.on) != 0) {
          add_edge(CharacterSet(one.on).retainAll(other.on), Pair(one.to, other.to));
        }
      }
    }
    return left.accepts && right.accepts;
  });
}

Automaton complement(const Automaton& automaton, const CharacterSet& alphabet) {
  return explore(StateSet{0}, [&](const StateSet& states, const auto& add_edge, Automaton& made) {
    std::vector<Block> blocks = {{alphabet, {}}};
    for (const uint32_t state : states) {
      for (const Automaton::Edge& edge : automaton.states[state].edges) {
        made.spend((states.size() > 1 ? 1 : 0) + blocks.size() / 64);
        split_by(blocks, edge);
      }
    }
    for (Block& block : blocks) {
      sort_uniquely(block.to);
      add_edge(block.on, block.to);
    }
    return !any_accepts(automaton, states);
  });
}

Automaton none_of(const std::vector<std::u32string>& strings, Position position,
                  const CharacterSet& alphabet) {
  Automaton trie{.states = {{}}};
  std::map<std::pair<uint32_t, char32_t>, uint32_t> children;
  for (const std::u32string& string : strings) {
    trie.spend(string.size());
    uint32_t state = 0;
    for (const char32_t code : string) {
      const auto [child, is_new] = children.try_emplace({state, code}, trie.states.size());
      if (is_new) {
        const auto character = static_cast<UChar32>(code);
        trie.states[state].edges.push_back({CharacterSet(character, character), child->second});
        trie.states.emplace_back();
      }
      state = child->second;
    }
    trie.states[state].accepts = true;
  }
  if (position == Position::kAnywhere) {
    trie.states[0].edges.push_back({alphabet, 0});
  }
  Automaton others = complement(trie, alphabet);
  // A text that has had one of the strings cannot make up for it.
  for (Automaton::State& state : others.states) {
    if (!state.accepts && position != Position::kWhole) {
      state.edges.clear();
    }
  }
  return others;
}

}  // namespace egang
