#include "engine/sampling/drafts/forced.hpp"

namespace egang {
namespace {

constexpr std::array kForcedPrior = {0.85F};

}  // namespace

Forced::Forced(Matcher& matcher) : matcher_(matcher), odds_(kForcedPrior) {}

Draft Forced::propose(std::span<const Token> text) noexcept {
  odds_.learn(text);
  std::array<Token, kMaxDraftTokens> tokens{};
  Draft draft;
  for (const Token token : std::span(tokens).first(matcher_.look_ahead(tokens))) {
    draft.add(token, odds_.of(0));
  }
  odds_.expect(text.size(), draft);
  return draft;
}

}  // namespace egang
