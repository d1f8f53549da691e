#include "engine/sampling/grammar/token_trie.hpp"

#include <algorithm>
#include <utility>

namespace egang {

TokenTrie::TokenTrie(const std::vector<std::string>& spellings, std::vector<Token> ends)
    : ends_(std::move(ends)) {
  std::vector<std::pair<std::string_view, Token>> sorted;
  for (Token token = 0; token < spellings.size(); ++token) {
    const std::string& spelling = spellings[token];
    offsets_.push_back(static_cast<uint32_t>(bytes_.append(spelling).size()));
    if (!spelling.empty() && spelling.size() <= UINT16_MAX &&
        std::ranges::count(ends_, token) == 0) {
      sorted.emplace_back(spelling, token);
      longest_ = std::max(longest_, static_cast<uint32_t>(spelling.size()));
    }
  }
  std::ranges::sort(sorted);

  std::vector<size_t> path;
  const auto go_up_to = [&](size_t depth) {
    for (; path.size() > depth; path.pop_back()) {
      nodes_[path.back()].after = static_cast<uint32_t>(nodes_.size());
    }
  };
  std::string_view last;
  for (const auto& [spelling, token] : sorted) {
    // Two tokens with one spelling each get a last node of their own.
    const size_t shared = std::ranges::mismatch(last, spelling).in1 - last.begin();
    go_up_to(std::min(shared, spelling.size() - 1));
    for (size_t depth = path.size(); depth < spelling.size(); ++depth) {
      path.push_back(nodes_.size());
      nodes_.push_back({.after = 0,
                        .token = static_cast<Token>(size()),
                        .depth = static_cast<uint16_t>(depth),
                        .byte = static_cast<uint8_t>(spelling[depth])});
    }
    nodes_.back().token = token;
    last = spelling;
  }
  go_up_to(0);
  nodes_.shrink_to_fit();
}

}  // namespace egang
