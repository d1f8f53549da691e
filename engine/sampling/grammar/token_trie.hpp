#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "engine/text/vocabulary.hpp"

namespace egang {

// A model's tokens by their bytes, so that a prefix which a grammar refuses is tried only once.
class TokenTrie {
 public:
  // The nodes are in depth-first order, with no root.
  struct Node {
    uint32_t after;  // the index that follows this node's descendants
    Token token;     // that ends here, or size() if none does
    uint16_t depth;  // the bytes before this one
    uint8_t byte;
  };

  // A token with no spelling is never allowed, unless it is an end.
  TokenTrie(const std::vector<std::string>& spellings, std::vector<Token> ends);

  std::span<const Node> nodes() const { return nodes_; }
  std::span<const Token> ends() const { return ends_; }
  std::string_view spelling_of(Token token) const {
    return std::string_view(bytes_).substr(offsets_[token], offsets_[token + 1] - offsets_[token]);
  }
  size_t size() const { return offsets_.size() - 1; }
  uint32_t longest() const { return longest_; }

 private:
  std::vector<Node> nodes_;
  std::vector<Token> ends_;
  std::string bytes_;
  std::vector<uint32_t> offsets_{0};
  uint32_t longest_ = 0;
};

}  // namespace egang
