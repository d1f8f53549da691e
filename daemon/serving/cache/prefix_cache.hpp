#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <list>
#include <memory>
#include <span>
#include <vector>

#include "daemon/serving/request.hpp"
#include "engine/model/state/sequence_state.hpp"

namespace egang {

// A state, and how many of a text's first tokens it holds.
struct Prefix {
  std::unique_ptr<SequenceState> state{};
  uint32_t length = 0;
};

// Whose prompts may share memory. No two callers' do, so neither a hit nor its speed tells anyone
// of another's text.
struct PrefixOwner {
  explicit PrefixOwner(const Request& request)
      : caller(request.caller),
        partition(request.cache.partition),
        choices(request.cache.choices),
        is_cacheable(request.is_cacheable()) {}

  bool shares_with(const PrefixOwner& other) const {
    return (choices && choices == other.choices) ||
           (is_cacheable && other.is_cacheable && caller == other.caller &&
            partition == other.partition);
  }

  Caller caller;
  CachePartition partition;
  std::shared_ptr<ChoiceGroup> choices;
  bool is_cacheable;
};

// The text that a state is wanted for.
struct PrefixQuery {
  const Model* model;
  PrefixOwner owner;
  std::span<const Token> usable;  // its first tokens, which leave out those whose logits are needed
  size_t length;                  // of all of it
};

// How far another text's state would take it.
struct PrefixMatch {
  SequenceState* state = nullptr;
  uint32_t common = 0;  // tokens
  uint32_t length = 0;  // of those, that the state can go on after
  uint32_t held = 0;    // by that state in all

  static PrefixMatch of(const PrefixQuery& query, SequenceState& state,
                        std::span<const Token> held);
  bool is_better_than(const PrefixMatch& other) const;
};

// The states of finished sequences, of all models. One thread uses it.
class PrefixCache {
 public:
  PrefixMatch find(const PrefixQuery& query);
  // Whether so little of a match that find() gave would be lost that it is better taken than
  // forked.
  static bool is_worth_taking(const PrefixMatch& match);
  std::unique_ptr<SequenceState> take(const SequenceState* state);
  void note_use(const SequenceState* state);

  // Then it evicts entries until it holds no more than `most_bytes`.
  void keep(const Model* model, PrefixOwner owner, std::unique_ptr<SequenceState> state,
            std::span<const Token> tokens, uint64_t most_bytes);

  // Drops the oldest entry of the caller who holds most. Returns false if there is none but
  // `spared`.
  bool evict(const SequenceState* spared = nullptr);
  void drop_model(const Model* model);
  // Drops what was kept only for choices that have all finished.
  void drop_finished_choices();

  // Safe from any thread. A page that several entries share counts once.
  uint64_t bytes() const { return bytes_.load(); }

 private:
  struct Entry {
    const Model* model;
    PrefixOwner owner;
    std::vector<Token> tokens;
    std::unique_ptr<SequenceState> state;
  };

  uint64_t bytes_of(const std::function<bool(const Entry&)>& counts) const;
  void drop_if(const std::function<bool(const Entry&)>& is_dropped);

  std::list<Entry> entries_;  // the last used first
  std::atomic<uint64_t> bytes_{0};
};

}  // namespace egang
