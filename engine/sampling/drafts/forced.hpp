#pragma once

#include "engine/sampling/drafts/odds.hpp"
#include "engine/sampling/grammar/matcher.hpp"

namespace egang {

// Proposes the text that a grammar forces. The model may still spell it with other tokens.
class Forced final : public DraftSource {
 public:
  // The matcher must outlive this object, and have read the whole answer before each propose().
  explicit Forced(Matcher& matcher);

  Draft propose(std::span<const Token> text) noexcept override;

 private:
  Matcher& matcher_;
  Odds odds_;
};

}  // namespace egang
