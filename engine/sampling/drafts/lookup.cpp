#include "engine/sampling/drafts/lookup.hpp"

namespace egang {
namespace {

// A draft token's kind is the length of the match that leads up to it.
constexpr auto kLongestOfKind = std::to_array<size_t>({1, 2, 3, 4, 6, 10, 16, SIZE_MAX});
constexpr auto kPriors = std::to_array({0.12F, 0.25F, 0.4F, 0.5F, 0.62F, 0.75F, 0.85F, 0.93F});

constexpr size_t kLongEnough = 48;
// A text of many near repeats would otherwise take kLongEnough comparisons for each of its tokens.
constexpr size_t kMostComparisons = 16384;

struct Match {
  size_t end = 0;
  size_t length = 0;
};

// Of several equally long matches, returns the latest.
Match longest_match(std::span<const Token> text) {
  const size_t last = text.size() - 1;
  Match best;
  size_t compared = 0;
  for (size_t end = last; end > best.length; --end) {
    if (text[end - 1] != text[last]) {
      continue;
    }
    size_t length = 1;
    while (length < std::min(end, kLongEnough) && text[end - 1 - length] == text[last - length]) {
      ++length;
    }
    best = length > best.length ? Match{end, length} : best;
    compared += length;
    if (length == kLongEnough || compared > kMostComparisons) {
      break;
    }
  }
  return best;
}

}  // namespace

Lookup::Lookup() : odds_(kPriors) {}

Draft Lookup::propose(std::span<const Token> text) noexcept {
  odds_.learn(text);
  const Match match = longest_match(text);
  // If the draft is longer than the text after the match, it repeats that text.
  const std::span<const Token> followed = text.subspan(match.end);
  Draft draft;
  for (size_t index = 0;
       match.length > 0 && !draft.is_full() && !is_picture_token(followed[index % followed.size()]);
       ++index) {
    const auto kind = static_cast<uint8_t>(
        std::ranges::lower_bound(kLongestOfKind, match.length + index) - kLongestOfKind.begin());
    draft.add(followed[index % followed.size()], odds_.of(kind), kind);
  }
  odds_.expect(text.size(), draft);
  return draft;
}

}  // namespace egang
