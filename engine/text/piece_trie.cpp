#include "engine/text/piece_trie.hpp"

#include <algorithm>
#include <queue>

namespace egang {

PieceTrie::PieceTrie(std::vector<Entry> entries) : labels_(1) {
  std::sort(entries.begin(), entries.end());
  // A node stands for a range of entries that share their first `depth` bytes.
  struct Range {
    size_t begin;
    size_t end;
    size_t depth;
  };
  std::queue<Range> pending;
  for (pending.push({0, entries.size(), 0}); !pending.empty(); pending.pop()) {
    auto [next, end, depth] = pending.front();
    Node node{static_cast<uint32_t>(labels_.size()), kNone};
    for (; next < end && entries[next].first.size() == depth; ++next) {
      node.token = entries[next].second;
    }
    nodes_.push_back(node);
    while (next < end) {
      const size_t begin = next;
      const char label = entries[begin].first[depth];
      while (next < end && entries[next].first[depth] == label) {
        ++next;
      }
      labels_.push_back(label);
      pending.push({begin, next, depth + 1});
    }
  }
  nodes_.push_back({static_cast<uint32_t>(labels_.size()), kNone});
}

}  // namespace egang
