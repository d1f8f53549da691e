#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "engine/sampling/grammar/recognizer.hpp"
#include "engine/sampling/grammar/token_trie.hpp"
#include "engine/sampling/penalties.hpp"

namespace egang {

// One answer's way through a grammar. Its noexcept functions are on the step's path, and are the
// one exception there: the recognizer allocates as it meets new states.
class Matcher {
 public:
  enum class State : uint8_t {
    kOpen,
    kComplete,  // and no token can follow, not even an end
    kStuck,
    kTooSlow,
    kLate,  // the mask needs more work than a step should wait for
  };

  // The tokens must outlive it.
  Matcher(std::shared_ptr<const Grammar> grammar, const TokenTrie& tokens);
  Matcher(const Matcher&) = delete;
  Matcher& operator=(const Matcher&) = delete;

  // Returns whether the grammar allows it.
  bool accept_text(std::string_view text);

  // The work is left to prepare().
  void accept(Token token) noexcept;
  // Finds the tokens that may follow. It needs no logits, so it can run beside the forward pass.
  State prepare() noexcept;
  // While the state is kLate: goes on for about so many units of work. A unit takes some tens of
  // nanoseconds, and allocates up to kBytesPerWork.
  State keep_preparing(size_t work) noexcept;
  static constexpr size_t kBytesPerWork = 32;

  size_t share_of_grammar_bytes() const noexcept { return grammar_->bytes / grammar_.use_count(); }
  // What it remembers of the grammar's states.
  size_t bytes() const noexcept { return recognizer_.bytes() + masks_.size() * tokens_.size() / 8; }

  // The next tokens, as far as the grammar leaves one text only, each the longest that spells some
  // of it. Returns their number.
  size_t look_ahead(std::span<Token> out) noexcept;

  // These need the state kOpen.
  bool allows(Token token) const noexcept { return (mask_[token / 32] >> token % 32 & 1) != 0; }
  Token best_allowed(Logits logits) const noexcept;
  // With the others at minus infinity. The result lasts until the next call.
  Logits restricted(Logits logits) noexcept;

 private:
  State fill_mask();
  void limit_memory();
  std::vector<uint32_t> mask_at(Recognizer::State position);
  Recognizer::State after(Recognizer::State position, std::string_view bytes);
  // Calls visit(token) for each token that may follow, and for TokenTrie::size() on the way, until
  // it returns false.
  void walk(Recognizer::State position, const auto& visit);
  std::optional<Token> forced_at(Recognizer::State position);

  std::shared_ptr<const Grammar> grammar_;
  const TokenTrie& tokens_;
  Recognizer recognizer_;
  Recognizer::State position_;
  std::vector<Recognizer::State> path_;
  std::unordered_map<Recognizer::State, std::vector<uint32_t>> masks_;
  std::span<const uint32_t> mask_;
  size_t kept_bytes_ = 0;  // what the recognizer needed for the text so far, when it last forgot
  std::unique_ptr<float[]> values_;
  std::optional<Token> pending_;
  bool prepared_ = false;
  size_t work_spent_ = 0;  // on this mask
  State state_ = State::kOpen;
};

}  // namespace egang
