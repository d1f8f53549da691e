#include "engine/sampling/drafts/odds.hpp"

namespace egang {
namespace {

// Both are numbers of trials: how much the prior counts, and how far back a record remembers.
constexpr float kPriorWeight = 4;
constexpr float kMemory = 48;

}  // namespace

float Record::chance() const {
  return (hits_ + prior_ * kPriorWeight) / (trials_ + kPriorWeight);
}

void Record::note(bool came_true) {
  fade(1 - 1 / kMemory);
  hits_ += came_true ? 1 : 0;
  trials_ += 1;
}

void Record::fade(float kept) {
  hits_ *= kept;
  trials_ *= kept;
}

void Odds::expect(size_t start, const Draft& draft) noexcept {
  start_ = start;
  expected_ = draft;
}

Odds::Verdict Odds::learn(std::span<const Token> text) noexcept {
  Verdict verdict;
  while (!verdict.missed && verdict.right < expected_.size() &&
         start_ + verdict.right < text.size()) {
    const DraftToken& drafted = expected_[verdict.right];
    verdict.missed = drafted.token != text[start_ + verdict.right];
    records_[drafted.kind].note(!verdict.missed);
    verdict.right += verdict.missed ? 0 : 1;
  }
  expected_ = {};
  return verdict;
}

}  // namespace egang
