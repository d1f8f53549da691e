// The part of Recognizer that knows what each kind of rule means.
#pragma once

#include <cstdint>
#include <string_view>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "engine/sampling/grammar/recognizer.hpp"

namespace egang {

// Values of a graph's count that no longer change.
constexpr uint32_t kFarBelowLeast = kUnbounded - 1;
constexpr uint32_t kFarBelowMost = kUnbounded;

// Works out, for one position in the text, which items wait for a byte.
class Recognizer::Closure {
 public:
  Closure(Recognizer& recognizer, const std::vector<Item>& items);

  // Each is in a literal, or before a single byte.
  const std::vector<Item>& waiting() const { return waiting_; }
  bool accepts() const { return accepts_; }

 private:
  // A rule that begins at this position. All who need it share it, which keeps an ambiguous grammar
  // polynomial. Until its callers are all known, its items have kOpen + its index as their context.
  struct Call {
    std::vector<Item> callers{};
    bool matches_empty = false;
    bool is_closing = false;
    uint32_t context = 0;
  };
  static constexpr uint32_t kOpen = 1U << 31;

  struct Hash {
    size_t operator()(const Item& item) const {
      return std::hash<std::string_view>()({reinterpret_cast<const char*>(&item), sizeof item});
    }
  };

  void add(const Item& item);
  void call(Rule rule, const Item& then);
  void end(uint32_t context);
  void resume_after_nothing(const Item& caller);

  void enter(const Item& item, const Grammar::Literal& /*node*/) { waiting_.push_back(item); }
  void enter(const Item& item, const Grammar::OneByte& /*node*/) { waiting_.push_back(item); }
  void enter(const Item& item, const Grammar::Sequence& sequence);
  void enter(const Item& item, const Grammar::Choice& choice);
  void enter(const Item& item, const Grammar::Graph& graph);
  void enter(Item item, const Grammar::Members& members);

  uint32_t close(uint32_t context);

  Recognizer& recognizer_;
  std::unordered_set<Item, Hash> seen_;
  std::vector<Item> to_do_;
  std::unordered_map<Rule, uint32_t> call_numbers_;
  std::vector<Call> calls_;
  std::vector<Item> waiting_;
  bool accepts_ = false;
};

}  // namespace egang
