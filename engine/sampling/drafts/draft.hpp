// Tokens that may come next. They decide how fast an answer is made, and never what it says.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <span>

#include "engine/model/limits.hpp"
#include "engine/text/vocabulary.hpp"

namespace egang {

struct DraftToken {
  Token token = 0;
  float chance = 0;  // that this token and all before it in the draft are right
  uint8_t kind = 0;  // which record of its source's Odds it counts in
};

class Draft {
 public:
  uint32_t size() const { return size_; }
  bool is_full() const { return size_ == kMaxDraftTokens; }
  const DraftToken& operator[](uint32_t index) const { return all_[index]; }

  // `chance` is that of this token alone, given that the tokens before it are right.
  void add(Token token, float chance, uint8_t kind = 0) {
    all_[size_] = {token, size_ > 0 ? all_[size_ - 1].chance * chance : chance, kind};
    ++size_;
  }
  void keep_first(uint32_t count) { size_ = std::min(size_, count); }

  // How many of the draft's tokens should prove right.
  float expected() const {
    float sum = 0;
    for (const DraftToken& drafted : std::span(all_).first(size_)) {
      sum += drafted.chance;
    }
    return sum;
  }

 private:
  std::array<DraftToken, kMaxDraftTokens> all_{};
  uint32_t size_ = 0;
};

// Proposes drafts for one sequence, and sees no other sequence's text.
class DraftSource {
 public:
  virtual ~DraftSource() = default;

  // `text` is the prompt and the answer so far, and only grows. The call is on the step's path.
  virtual Draft propose(std::span<const Token> text) noexcept = 0;
};

}  // namespace egang
