#pragma once

#include <atomic>
#include <cstddef>
#include <list>
#include <memory>
#include <span>
#include <vector>

#include "daemon/serving/generation.hpp"
#include "engine/model/state/sequence_state.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang {

// The states of finished generations. Each stays with its caller until it is unmapped, so
// neither a hit nor a page that is already committed tells anyone of another's prompt.
class PrefixCache {
 public:
  struct Found {
    std::unique_ptr<SequenceState> state;
    uint32_t length = 0;  // of the prompt's part that it holds, which is never the whole
  };

  PrefixCache(const Model& model, const Tokenizer& tokenizer, uint32_t context, size_t budget_bytes)
      : model_(model), tokenizer_(tokenizer), context_(context), budget_(budget_bytes) {}

  // The state fills the checkpoints that this request and later ones need. Throws Error if there
  // is no memory.
  Found take(const Request& request);
  // The same, but never from another choice of the same request.
  Found take_earlier(const Request& request);
  void keep(const Request& request, std::unique_ptr<SequenceState> state,
            std::span<const Token> tokens);

  // Safe from any thread.
  size_t bytes() const { return bytes_.load(); }

 private:
  struct Entry {
    Caller caller;
    CachePartition partition;
    std::vector<Token> tokens;
    std::unique_ptr<SequenceState> state;
    size_t bytes;
  };
  using Entries = std::list<Entry>;

  struct Match {
    Entries::iterator entry;
    uint32_t common = 0;  // tokens
    uint32_t length = 0;  // of those, that the state can go on after
  };

  Match best_match(const Request& request);
  Found take_shared(const Request& request);
  void mark(const Request& request, const Match& match, SequenceState& state) const;
  std::unique_ptr<SequenceState> remove(Entries::iterator entry);
  void evict();

  const Model& model_;
  const Tokenizer& tokenizer_;
  uint32_t context_;
  size_t budget_;
  Entries entries_;  // the last used first
  std::atomic<size_t> bytes_{0};
};

}  // namespace egang
