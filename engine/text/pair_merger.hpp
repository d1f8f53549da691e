// The loop that byte-level BPE and SentencePiece share: the adjacent pair with the lowest rank
// merges, the leftmost first, until no pair has a rank.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

#include "engine/text/vocabulary.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang {

constexpr Token kNoToken = std::numeric_limits<Token>::max();

struct Merge {
  uint32_t rank;
  Token result;
};

// A run of the text's bytes.
struct Symbol {
  Token token;
  uint32_t begin;
  uint32_t end;
};

class PairMerger {
 public:
  void clear() { links_.clear(); }

  void append(Token token, uint32_t bytes) {
    const auto index = static_cast<uint32_t>(links_.size());
    const uint32_t begin = index == 0 ? 0 : links_.back().symbol.end;
    if (index > 0) {
      links_.back().next = index;
    }
    links_.push_back({.symbol = {.token = token, .begin = begin, .end = begin + bytes},
                      .previous = index == 0 ? kNone : index - 1,
                      .next = kNone});
  }

  // `find` takes two neighbours, and returns a pointer to their Merge or null. Each merge offers at
  // most two new pairs, so n symbols take O(n log n).
  template <typename Find>
  void merge(Find find) {
    const auto merge_at = [&](uint32_t left) -> const Merge* {
      if (left == kNone || links_[left].next == kNone) {
        return nullptr;
      }
      return find(links_[left].symbol, links_[links_[left].next].symbol);
    };
    const auto offer = [&](uint32_t left) {
      interruption_point();
      if (const Merge* pair = merge_at(left)) {
        offers_.push_back(uint64_t{pair->rank} << 32 | left);
        std::push_heap(offers_.begin(), offers_.end(), std::greater<>());
      }
    };
    for (uint32_t left = 0; left < links_.size(); ++left) {
      offer(left);
    }
    while (!offers_.empty()) {
      std::pop_heap(offers_.begin(), offers_.end(), std::greater<>());
      const uint64_t best = offers_.back();
      offers_.pop_back();
      const auto left = static_cast<uint32_t>(best);
      // Either side may have merged with something else since the offer.
      if (const Merge* pair = merge_at(left); pair != nullptr && pair->rank == best >> 32) {
        join(left, pair->result);
        offer(links_[left].previous);
        offer(left);
      }
    }
  }

  template <typename Visit>
  void for_each(Visit visit) const {
    for (uint32_t index = 0; index < links_.size(); index = links_[index].next) {
      visit(links_[index].symbol);
    }
  }

 private:
  static constexpr uint32_t kNone = std::numeric_limits<uint32_t>::max();

  struct Link {
    Symbol symbol;
    uint32_t previous;
    uint32_t next;
  };

  void join(uint32_t left, Token result) {
    Link& link = links_[left];
    Link& right = links_[link.next];
    link.symbol.token = result;
    link.symbol.end = right.symbol.end;
    link.next = right.next;
    right.next = kNone;
    if (link.next != kNone) {
      links_[link.next].previous = left;
    }
  }

  std::vector<Link> links_;
  std::vector<uint64_t> offers_;  // a heap of a pair's rank, then its left symbol; the least on top
};

}  // namespace egang
