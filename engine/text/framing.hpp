#pragma once

#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "engine/text/vocabulary.hpp"

namespace egang {

struct FramedInput {
  std::vector<Token> tokens;
  // The first position of token type 1, if the tokenizer's pair template has types.
  uint32_t second_at = UINT32_MAX;
  size_t full_length = 0;  // before any cut, with the special tokens
};

// Puts the special tokens around the input of an embedding model or a reranker. Texts lose tokens
// at their ends until the whole has `limit` tokens at most, as in the `tokenizers` package.
class Framing {
 public:
  explicit Framing(FramingTemplate form) : form_(std::move(form)) {}

  // How many special tokens an input gets.
  size_t added(bool is_pair) const;
  bool takes_pairs() const { return form_.separator.has_value(); }
  const FramingTemplate& form() const { return form_; }

  // Both throw Error if the special tokens alone exceed the limit.
  FramedInput single(std::span<const Token> text, uint32_t limit) const;
  // The longer text is cut first. Throws Error unless takes_pairs().
  FramedInput pair(std::span<const Token> first, std::span<const Token> second,
                   uint32_t limit) const;

 private:
  size_t room_for_text(bool is_pair, uint32_t limit) const;

  FramingTemplate form_;
};

}  // namespace egang
