#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/text/vocabulary.hpp"

namespace egang {

// What a tokenizer does to a text before it cuts the text into words.
class Normalizer {
 public:
  // Throws Error for a step that is unknown, or whose data is corrupt.
  explicit Normalizer(const Vocabulary& vocabulary);

  // Takes valid UTF-8. The result points into `text` or into `storage`.
  std::string_view apply(std::string_view text, std::string& storage) const;

 private:
  std::vector<std::function<std::string(std::string_view)>> steps_;
};

}  // namespace egang
