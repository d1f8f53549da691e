#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>
#include <utility>
#include <vector>

#include "engine/text/vocabulary.hpp"

namespace egang {

// Finds the tokens with which a text begins, without allocating.
class PieceTrie {
 public:
  using Entry = std::pair<std::string_view, Token>;

  // Of equal spellings, the highest token counts. An empty spelling matches nothing.
  explicit PieceTrie(std::vector<Entry> entries);

  // Calls `found(token, bytes)` for each, the shortest first. Returns how many bytes it followed.
  template <typename Found>
  size_t for_each_prefix(std::string_view text, Found found) const {
    size_t node = 0;
    size_t size = 0;
    while (size < text.size()) {
      const uint32_t first = nodes_[node].first_child;
      const void* label =
          std::memchr(labels_.data() + first, text[size], nodes_[node + 1].first_child - first);
      if (label == nullptr) {
        break;
      }
      node = static_cast<const char*>(label) - labels_.data();
      ++size;
      if (nodes_[node].token != kNone) {
        found(nodes_[node].token, size);
      }
    }
    return size;
  }

 private:
  static constexpr Token kNone = UINT32_MAX;

  struct Node {
    uint32_t first_child;
    Token token;
  };

  // The order is breadth first, so a node's children end where those of the next node begin.
  std::vector<Node> nodes_;
  std::vector<char> labels_;  // the byte that leads to each node
};

}  // namespace egang
