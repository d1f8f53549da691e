#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "engine/sampling/drafts/draft.hpp"

namespace egang {

// How often something has lately come true, beside what was expected of it at first.
class Record {
 public:
  explicit Record(float prior) : prior_(prior) {}

  float chance() const;
  void note(bool came_true);
  // Time passes without a trial.
  void fade(float kept);

 private:
  float prior_;
  float hits_ = 0;
  float trials_ = 0;
};

// A record for each kind of one draft source's draft tokens. It judges them by the text that
// follows, so it also learns while none is run. Only the constructor allocates.
class Odds {
 public:
  explicit Odds(std::span<const float> priors) : records_(priors.begin(), priors.end()) {}

  float of(uint8_t kind) const { return records_[kind].chance(); }

  // They are for the positions from `start` on.
  void expect(size_t start, const Draft& draft) noexcept;

  struct Verdict {
    uint32_t right = 0;
    bool missed = false;  // the one after those
  };
  // Judges the expected draft tokens as far as the text goes, and forgets them.
  Verdict learn(std::span<const Token> text) noexcept;

 private:
  std::vector<Record> records_;
  size_t start_ = 0;
  Draft expected_;
};

}  // namespace egang
