#include "engine/sampling/grammar/matcher.hpp"

#include <algorithm>
#include <bit>
#include <limits>
#include <utility>
#include "shared/utilities/interruption.hpp"

namespace egang {
namespace {

// An ambiguous grammar gets slower with every token.
constexpr size_t kMostWorkPerToken = 4'000'000;
// The whole batch waits for this part of it.
constexpr size_t kMostWorkInStep = 50'000;
// Looking ahead is only worth a fraction of a forward pass.
constexpr size_t kMostWorkAhead = 20'000;
constexpr size_t kMostRememberedBytes = size_t{4} << 20;
constexpr size_t kMostKeptBytes = size_t{64} << 20;

}  // namespace

Matcher::Matcher(std::shared_ptr<const Grammar> grammar, const TokenTrie& tokens)
    : grammar_(std::move(grammar)),
      tokens_(tokens),
      recognizer_(*grammar_),
      position_(recognizer_.start()),
      path_(tokens.longest() + 1),
      values_(std::make_unique_for_overwrite<float[]>(tokens.size())) {}

Recognizer::State Matcher::after(Recognizer::State position, std::string_view bytes) {
  for (const char byte : bytes) {
    position = recognizer_.next(position, static_cast<uint8_t>(byte));
  }
  return position;
}

bool Matcher::accept_text(std::string_view text) try {
  prepared_ = false;
  recognizer_.allow_work(kMostWorkPerToken + 256 * text.size());
  for (size_t index = 0; index < text.size() && position_ != Recognizer::kDead; ++index) {
    position_ = recognizer_.next(position_, static_cast<uint8_t>(text[index]));
    limit_memory();
    interruption_point();
  }
  return position_ != Recognizer::kDead;
} catch (const Recognizer::OutOfWork&) {
  return false;
}

void Matcher::accept(Token token) noexcept {
  pending_ = token;
  prepared_ = false;
}

Matcher::State Matcher::prepare() noexcept {
  if (!std::exchange(prepared_, true)) {
    work_spent_ = 0;
    keep_preparing(kMostWorkInStep);
  }
  return state_;
}

// The recognizer remembers the states that an earlier attempt has met, so little work is lost.
Matcher::State Matcher::keep_preparing(size_t work) noexcept {
  work = std::min(work, kMostWorkPerToken - work_spent_);
  work_spent_ += work;
  recognizer_.allow_work(work);
  try {
    state_ = fill_mask();
  } catch (const Recognizer::OutOfWork&) {
    state_ = work_spent_ < kMostWorkPerToken ? State::kLate : State::kTooSlow;
  } catch (const std::exception&) {  // out of memory
    state_ = State::kTooSlow;
  }
  return state_;
}

void Matcher::limit_memory() {
  if (bytes() > 2 * kept_bytes_ + kMostRememberedBytes) {
    masks_.clear();
    position_ = recognizer_.forget_all_but(position_);
    kept_bytes_ = recognizer_.bytes();
  }
  if (kept_bytes_ > kMostKeptBytes) {
    work_spent_ = kMostWorkPerToken;
    throw Recognizer::OutOfWork();
  }
}

Matcher::State Matcher::fill_mask() {
  if (pending_) {
    if (std::ranges::count(tokens_.ends(), *pending_) > 0) {
      return recognizer_.accepts(position_) ? State::kComplete : State::kStuck;
    }
    position_ = after(position_, tokens_.spelling_of(*pending_));
    pending_.reset();
    limit_memory();
  }
  const Recognizer::State alike = recognizer_.without_far_counters(position_, tokens_.longest());
  if (!masks_.contains(alike)) {
    masks_.emplace(alike, mask_at(alike));
  }
  mask_ = masks_.at(alike);
  if (std::ranges::any_of(mask_, [](uint32_t word) { return word != 0; })) {
    return State::kOpen;
  }
  return recognizer_.accepts(position_) ? State::kComplete : State::kStuck;
}

void Matcher::walk(Recognizer::State position, const auto& visit) {
  const std::span<const TokenTrie::Node> nodes = tokens_.nodes();
  path_[0] = position;
  for (size_t index = 0; index < nodes.size();) {
    const TokenTrie::Node node = nodes[index];
    const Recognizer::State next = recognizer_.next(path_[node.depth], node.byte);
    if (next == Recognizer::kDead) {
      index = node.after;
      continue;
    }
    if (!visit(node.token)) {
      return;
    }
    path_[node.depth + 1] = next;
    ++index;
  }
}

std::vector<uint32_t> Matcher::mask_at(Recognizer::State position) {
  // Nodes at which no token ends set a spare bit, which is quicker than a branch.
  const size_t spare = tokens_.size();
  std::vector<uint32_t> mask(spare / 32 + 1);
  const auto allow = [&mask](Token token) {
    mask[token / 32] |= 1U << token % 32;
    return true;
  };
  walk(position, allow);
  if (recognizer_.accepts(position)) {
    std::ranges::for_each(tokens_.ends(), allow);
  }
  mask.back() &= ~(1U << spare % 32);
  return mask;
}

// It needs no mask, so that work is still left to run beside the forward pass.
size_t Matcher::look_ahead(std::span<Token> out) noexcept {
  size_t count = 0;
  try {
    recognizer_.allow_work(kMostWorkAhead);
    Recognizer::State position =
        pending_ ? after(position_, tokens_.spelling_of(*pending_)) : position_;
    for (std::optional<Token> token; count < out.size() && (token = forced_at(position));) {
      out[count++] = *token;
      position = after(position, tokens_.spelling_of(*token));
    }
  } catch (...) {  // out of work, or of memory
    return count;
  }
  return count;
}

// The longest of the allowed tokens, if it begins with each of the others and none is an end.
std::optional<Token> Matcher::forced_at(Recognizer::State position) {
  if (recognizer_.accepts(position)) {
    return std::nullopt;
  }
  std::optional<Token> longest;
  std::string_view text;
  walk(position, [&](Token token) {
    if (token == tokens_.size()) {
      return true;
    }
    const std::string_view spelling = after_flag(tokens_.spelling_of(token));
    if (spelling.starts_with(text)) {
      longest = token;
      text = spelling;
    } else if (!text.starts_with(spelling)) {
      longest.reset();
    }
    return longest.has_value();
  });
  return longest;
}

Token Matcher::best_allowed(Logits logits) const noexcept {
  if (allows(logits.best)) {
    return logits.best;
  }
  std::optional<Token> best;
  float highest = 0;
  for (size_t index = 0; index < mask_.size(); ++index) {
    for (uint32_t word = mask_[index]; word != 0; word &= word - 1) {
      const Token token = index * 32 + std::countr_zero(word);
      if (logits.values[token] > highest || !best) {
        best = token;
        highest = logits.values[token];
      }
    }
  }
  return *best;
}

Logits Matcher::restricted(Logits logits) noexcept {
  const std::span<float> values(values_.get(), logits.values.size());
  std::ranges::copy(logits.values, values.begin());
  for (size_t index = 0; index < mask_.size(); ++index) {
    const std::span<float> part =
        values.subspan(index * 32).first(std::min<size_t>(32, values.size() - index * 32));
    if (mask_[index] == 0) {
      std::ranges::fill(part, -std::numeric_limits<float>::infinity());
      continue;
    }
    for (uint32_t word = ~mask_[index]; word != 0; word &= word - 1) {
      if (const size_t bit = std::countr_zero(word); bit < part.size()) {
        part[bit] = -std::numeric_limits<float>::infinity();
      }
    }
  }
  return {values, best_allowed(logits)};
}

}  // namespace egang
