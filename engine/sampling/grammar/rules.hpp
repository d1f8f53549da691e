// A grammar as it is being written.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "engine/sampling/grammar/grammar.hpp"

namespace egang {

constexpr size_t kMaxGrammarBytes = size_t{32} << 20;

// What no text can match comes out as kNoMatch, so a model is never led into a dead end. Every
// function throws Error once the grammar is past kMaxGrammarBytes.
class Rules {
 public:
  Rule literal(std::string_view bytes);
  Rule one_byte(const std::bitset<256>& among);
  Rule one_byte_of(std::string_view bytes);
  Rule sequence(std::vector<Rule> parts);
  Rule any_of(std::vector<Rule> options);
  Rule optional(Rule rule) { return any_of({kEmptyText, rule}); }
  Rule repeated(Rule rule, Bounds times);
  // It fills in `remaining`.
  Rule graph(Grammar::Graph graph);
  Rule members(Grammar::Members members);

  // For a rule that refers to itself. It matches nothing until it is defined.
  Rule reserve();
  void define(Rule reserved, Rule body);

  // Nothing, a space, or with `may_break` a line break and an indent. It is bounded, so that a
  // model cannot go round in it.
  Rule space(bool may_break);

  std::shared_ptr<const Grammar> finish(Rule root);

 private:
  Rule add(Grammar::Node node, size_t bytes);
  // Nodes of one kind with equal contents share a rule.
  Rule share(Grammar::Node node, std::string_view contents);

  Grammar grammar_{.nodes = {Grammar::Choice(), Grammar::Sequence()}};
  std::unordered_map<std::string, Rule> shared_;
  size_t bytes_ = 0;
  Rule indent_ = kNoMatch;
};

}  // namespace egang
