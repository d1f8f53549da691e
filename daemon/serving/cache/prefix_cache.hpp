#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <list>
#include <memory>
#include <span>
#include <vector>

#include "daemon/serving/cache/picture_cache.hpp"
#include "engine/model/state/sequence_state.hpp"

namespace egang {

// A state, and how many of a text's first tokens it holds.
struct Prefix {
  std::unique_ptr<SequenceState> state{};
  uint32_t length = 0;
};

// The text that a state is wanted for.
struct PrefixQuery {
  const Model* model;
  PrefixOwner owner;
  std::span<const Token> usable;  // its first tokens, which leave out those whose logits are needed
  size_t length;                  // of all of it
};

// How many first tokens two texts share. That ends inside no picture, since a part of its tokens
// would not tell it from another.
uint32_t common_length(std::span<const Token> text, std::span<const Token> other);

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

// The states of finished sequences, of all models, and the embeddings of their pictures. One thread
// uses it.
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

  // Null if it has none.
  std::shared_ptr<const TileEmbeddings> find_tile(const Model* model, const PrefixOwner& owner,
                                                  const TileKey& key) {
    return pictures_.find(model, owner, key);
  }
  void keep_tile(const Model* model, const PrefixOwner& owner, const TileKey& key,
                 std::shared_ptr<const TileEmbeddings> embeddings, uint64_t most_bytes);

  // Drops the oldest entry of the caller who holds most, or else the oldest tile, which took longer
  // to make. Returns false if there is nothing but `spared`.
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
  PictureCache pictures_;
  std::atomic<uint64_t> bytes_{0};
};

}  // namespace egang
