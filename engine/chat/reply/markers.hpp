#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "engine/chat/reply/syntax.hpp"
#include "engine/text/marker.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang {

// The tokens that a model has for the markers of its syntaxes.
class Markers {
 public:
  Markers() = default;
  // Either syntax may be null.
  Markers(const Tokenizer& tokenizer, const ThoughtSyntax* thoughts, const CallSyntax* calls);

  // What a token adds to a reply. A marker gives the flag and its spelling.
  std::string_view bytes_of(const Tokenizer& tokenizer, Token token) const noexcept;
  // A part of a syntax as a reply has it, with a flag wherever there is a token.
  std::string flagged(std::string_view text) const;
  std::vector<std::string> flagged_openings(const CallSyntax& syntax) const;
  // The spellings, with no flags, of those that the syntax uses.
  std::vector<std::string> used_by(const CallSyntax& syntax) const;

 private:
  std::vector<std::pair<Token, std::string>> tokens_;  // each spelling has its flag
};

}  // namespace egang
