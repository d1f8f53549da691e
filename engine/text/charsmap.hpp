#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace egang {

// SentencePiece's precompiled normalizer. Its bytes are the size of a trie, that trie as a double
// array in the format of Darts-clone, and the replacements, each of which ends with a zero.
class Charsmap {
 public:
  // Throws Error for a map that is corrupt.
  explicit Charsmap(std::string_view bytes);

  // Takes and gives valid UTF-8.
  std::string normalized(std::string_view text) const;

 private:
  void check_leaves() const;
  std::optional<std::string_view> replacement_of(std::string_view text) const;
  void append_cluster(std::string_view cluster, std::string& out) const;

  std::vector<uint32_t> units_;
  std::string replacements_;
};

}  // namespace egang
