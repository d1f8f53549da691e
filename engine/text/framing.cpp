#include "engine/text/framing.hpp"

#include <algorithm>
#include <initializer_list>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

std::vector<Token> concatenated(std::initializer_list<std::span<const Token>> parts) {
  size_t size = 0;
  for (const std::span<const Token> part : parts) {
    size += part.size();
  }
  std::vector<Token> tokens;
  tokens.reserve(size);
  for (const std::span<const Token> part : parts) {
    tokens.insert(tokens.end(), part.begin(), part.end());
  }
  return tokens;
}

}  // namespace

size_t Framing::added(bool is_pair) const {
  const size_t between = is_pair && form_.separator ? form_.separator->size() : 0;
  return form_.prefix.size() + between + form_.suffix.size();
}

size_t Framing::room_for_text(bool is_pair, uint32_t limit) const {
  if (limit < added(is_pair)) {
    throw Error("a limit of {} tokens is too low: the tokenizer adds {} special tokens.", limit,
                added(is_pair));
  }
  return limit - added(is_pair);
}

FramedInput Framing::single(std::span<const Token> text, uint32_t limit) const {
  const size_t kept = std::min(text.size(), room_for_text(false, limit));
  return {.tokens = concatenated({form_.prefix, text.first(kept), form_.suffix}),
          .full_length = text.size() + added(false)};
}

FramedInput Framing::pair(std::span<const Token> first, std::span<const Token> second,
                          uint32_t limit) const {
  if (!form_.separator) {
    throw Error("the model's tokenizer has no template for a pair of texts.");
  }
  const size_t room = room_for_text(true, limit);
  const size_t full_length = first.size() + second.size() + added(true);
  if (full_length > limit) {
    // Of two equal texts, the second counts as the longer, and so gets the odd token.
    std::span<const Token>& shorter = first.size() <= second.size() ? first : second;
    std::span<const Token>& longer = first.size() <= second.size() ? second : first;
    shorter = shorter.first(std::min(shorter.size(), room / 2));
    longer = longer.first(room - shorter.size());
  }
  FramedInput input{
      .tokens = concatenated({form_.prefix, first, *form_.separator, second, form_.suffix}),
      .full_length = full_length};
  if (form_.second_type_from) {
    input.second_at = form_.prefix.size() + first.size() + *form_.second_type_from;
  }
  return input;
}

}  // namespace egang
