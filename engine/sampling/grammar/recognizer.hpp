#pragma once

#include <cstddef>
#include <cstdint>
#include <unordered_map>
#include <vector>

#include "engine/sampling/grammar/grammar.hpp"

namespace egang {

// Follows bytes through a grammar. It is an Earley recognizer whose item sets are interned and
// remembered, so it builds a DFA as it goes: a byte in a state that was met before is one look-up.
class Recognizer {
 public:
  using State = uint32_t;
  static constexpr State kDead = 0;

  // What next() and accepts() throw once the allowance of work is spent.
  struct OutOfWork {};

  // The grammar must outlive it.
  explicit Recognizer(const Grammar& grammar);

  // It lasts until forget_all_but() is called.
  State start();
  State next(State state, uint8_t byte) { return table_[row_of(state) + byte]; }
  bool accepts(State state) { return table_[row_of(state) + 256] != 0; }

  // A state that allows the same texts of up to `reach` bytes. A counter that is further than that
  // from its bounds stops counting, so all of a long string's positions share one state.
  State without_far_counters(State state, uint32_t reach);

  // A unit is about one item. It is counted and not timed, so every machine gives the same answer.
  void allow_work(size_t units) { work_left_ = units; }
  size_t bytes() const;
  // Frees what the text so far has left behind, and returns the state's new number.
  State forget_all_but(State state);

 private:
  // A position inside a rule.
  struct Item {
    Rule rule;
    uint32_t place = 0;    // the byte, the part, the graph's state or the member
    uint32_t count = 0;    // of a graph's steps, or of members
    uint32_t written = 0;  // which members: a set's number, or in an ordered object the next one
    uint32_t context = 0;  // the list of the items that go on when this rule ends

    auto operator<=>(const Item&) const = default;
  };

  // Lists of items, of which equal ones have one number. Number 0 is the empty list.
  class Lists {
   public:
    // It sorts the items, and removes repeats.
    uint32_t intern(std::vector<Item>& items);
    // For a list that refers to itself.
    uint32_t reserve();
    void fill(uint32_t reserved, std::vector<Item> items);

    const std::vector<Item>& operator[](uint32_t number) const { return lists_[number]; }
    size_t size() const { return lists_.size(); }
    size_t bytes() const { return bytes_; }

   private:
    std::vector<std::vector<Item>> lists_{1};
    std::unordered_multimap<size_t, uint32_t> by_hash_;
    size_t bytes_ = 0;
  };

  class Closure;

  size_t row_of(State state) { return rows_[state] != 0 ? rows_[state] : add_row(state); }
  size_t add_row(State state);
  State state_of(std::vector<Item>& items);
  uint32_t number_of(std::vector<bool> written);
  void spend(size_t units);
  const Grammar::Node& node_of(Rule rule) const {
    return grammar_->nodes[static_cast<size_t>(rule)];
  }

  const Grammar* grammar_;
  Lists states_;  // each is the items that the last byte led to
  Lists contexts_;
  // Sets of members. Number 0 is the empty one.
  std::vector<std::vector<bool>> sets_{1};
  std::unordered_map<std::vector<bool>, uint32_t> set_numbers_;
  size_t set_bytes_ = 0;
  // A row has the next state for each byte, and then whether the text may end here.
  std::vector<State> table_{kDead};
  std::vector<uint32_t> rows_{0};  // where each state's row begins, or 0 while it has none
  size_t work_left_ = SIZE_MAX;
};

}  // namespace egang
