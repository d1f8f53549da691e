#pragma once

#include "engine/sampling/drafts/odds.hpp"

namespace egang {

// Finds the longest suffix of the text that also occurs earlier, and proposes what followed there.
class Lookup final : public DraftSource {
 public:
  Lookup();

  Draft propose(std::span<const Token> text) noexcept override;

 private:
  Odds odds_;
};

}  // namespace egang
