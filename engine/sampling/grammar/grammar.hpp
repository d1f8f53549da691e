// A grammar over bytes. Rules builds one, and Recognizer follows a text through it.
#pragma once

#include <bitset>
#include <cstdint>
#include <limits>
#include <string>
#include <variant>
#include <vector>

#include "engine/text/marker.hpp"

namespace egang {

// An index into Grammar::nodes.
enum class Rule : uint32_t {};
constexpr Rule kNoMatch{0};
constexpr Rule kEmptyText{1};

constexpr uint32_t kUnbounded = std::numeric_limits<uint32_t>::max();

struct Bounds {
  uint32_t least = 0;
  uint32_t most = kUnbounded;

  bool holds(size_t count) const { return least <= count && count <= most; }
  auto operator<=>(const Bounds&) const = default;
};

struct Grammar {
  // A marker token can stand for its spelling in a literal, with or without kMarkerFlag there.
  struct Literal {
    std::string bytes;
  };
  struct OneByte {
    std::bitset<256> among;
  };
  struct Sequence {
    std::vector<Rule> parts;
  };
  struct Choice {
    std::vector<Rule> options;
  };

  // A path from state 0 to an accepting state, with a bounded number of steps. Counting the steps
  // lets a string have both a pattern and a length, whatever the size of its characters' escapes.
  struct Graph {
    struct Edge {
      Rule on;
      uint32_t to;
    };
    struct State {
      std::vector<Edge> edges{};
      bool accepts = false;
      Bounds remaining{};  // the steps from here to an accepting state
    };

    std::vector<State> states;
    Bounds steps{};
    // Over all states: the largest `remaining.least`, and the smallest `remaining.most`.
    Bounds remaining{};
  };

  // An object's members: one at least, and no listed one twice. Context-free rules would need one
  // rule for each subset of them.
  struct Members {
    struct Listed {
      Rule rule;
      bool is_required;
    };

    std::vector<Listed> listed{};
    Rule unlisted = kNoMatch;  // it may come any number of times
    Rule separator = kEmptyText;
    Bounds count{};
    bool is_ordered = false;  // as listed, and then the unlisted ones
  };

  using Node = std::variant<Choice, Sequence, Literal, OneByte, Graph, Members>;

  std::vector<Node> nodes;
  Rule root = kNoMatch;
  size_t bytes = 0;  // about what the nodes take
};

}  // namespace egang
