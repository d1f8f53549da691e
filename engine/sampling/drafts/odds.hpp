#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "engine/sampling/drafts/draft.hpp"

namespace egang {

// How often something has lately come true, blended with a prior chance.
class Record {
 public:
  explicit Record(float prior) : prior_(prior) {}

  float chance() const;
  void note(bool came_true);
  // Keeps only this share of the past trials, so that the chance drifts back to the prior.
  void fade(float kept);

 private:
  float prior_;
  float hits_ = 0;
  float trials_ = 0;
};

// One draft source's records, one for each kind of draft token. Drafts are judged by the text that
// follows, so the odds improve even while no draft is run. Only the constructor allocates.
class Odds {
 public:
  explicit Odds(std::span<const float> priors) : records_(priors.begin(), priors.end()) {}

  float of(uint8_t kind) const { return records_[kind].chance(); }

  // Remembers a draft for the positions from `start` on, for learn() to judge.
  void expect(size_t start, const Draft& draft) noexcept;

  struct Verdict {
    uint32_t right = 0;
    bool missed = false;  // the token after the right ones was wrong
  };
  // Judges the expected draft tokens as far as the text goes, and forgets them.
  Verdict learn(std::span<const Token> text) noexcept;

 private:
  std::vector<Record> records_;
  size_t start_ = 0;
  Draft expected_;
};

}  // namespace egang
