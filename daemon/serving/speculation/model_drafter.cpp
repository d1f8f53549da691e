#include "daemon/serving/speculation/model_drafter.hpp"

#include <cmath>

#include "engine/sampling/logprobs.hpp"

namespace egang {
namespace {

// A draft token's kind is the probability that the draft model gives it, in equal steps.
constexpr auto kPriorsByConfidence = std::to_array({0.25F, 0.45F, 0.6F, 0.72F, 0.82F, 0.95F});
constexpr float kFirstChance = 0.65F;
// Of its record, in a step without a draft token. So a draft that has stopped paying is tried
// again.
constexpr float kKeptWhileIdle = 0.97F;

uint8_t kind_of(Logits logits) {
  constexpr size_t kKinds = kPriorsByConfidence.size();
  const float place = std::exp(LogSoftmax(logits).of(logits.best).value) * kKinds;
  return place > 0 ? static_cast<uint8_t>(std::min<float>(place, kKinds - 1)) : 0;
}

}  // namespace

ModelDrafter::ModelDrafter(Prefix found, uint32_t vocabulary_size)
    : state_(std::move(found.state)),
      vocabulary_size_(vocabulary_size),
      given_(found.length),
      odds_(kPriorsByConfidence),
      usual_(kFirstChance) {}

void ModelDrafter::follow(std::span<const Token> text) noexcept {
  if (text.size() == text_.size()) {
    return;
  }
  const Odds::Verdict verdict = odds_.learn(text);
  for (uint32_t index = 0; index < verdict.right; ++index) {
    usual_.note(true);
  }
  if (verdict.missed) {
    usual_.note(false);
  }
  if (draft_.size() == 0) {
    usual_.fade(kKeptWhileIdle);
  } else if (!has_given_up_) {
    // Its last draft token has not been run, and the text's last token has to run for its logits.
    const auto kept = static_cast<uint32_t>(
        std::min<size_t>({verdict.right, draft_.size() - 1, text.size() - 1 - given_}));
    state_->accept_draft(kept);
    given_ += kept;
  }
  text_ = text;
  draft_ = {};
  given_ = state_->select_rope(text.size()) ? given_ : 0;
}

size_t ModelDrafter::pending() const noexcept {
  if (has_given_up_ || draft_.is_full() ||
      !state_->has_room_for(text_.size() - 1 + draft_.size()) ||
      !state_->claim(given_, text_.size()) || !state_->claim_draft(text_.size(), draft_.size())) {
    return 0;
  }
  return draft_.size() > 0 ? 1 : text_.size() - given_;
}

void ModelDrafter::describe(std::span<Row> rows) const noexcept {
  if (const uint32_t count = draft_.size(); count > 0) {
    rows[0] = {.state = state_.get(),
               .token = draft_[count - 1].token,
               .position = given_ + count - 1,
               .wants_logits = true,
               .draft_index = static_cast<uint8_t>(count)};
    return;
  }
  uint32_t position = given_;
  for (Row& row : rows) {
    row = {.state = state_.get(),
           .token = text_[position],
           .position = position,
           .wants_logits = position + 1 == text_.size()};
    ++position;
  }
}

bool ModelDrafter::advance(size_t rows, const Forward& forward, uint32_t output) noexcept {
  given_ += draft_.size() > 0 ? 0 : rows;
  if (given_ < text_.size()) {
    return false;
  }
  const Logits logits{forward.logits(output), forward.best_token(output)};
  const uint8_t kind = kind_of(logits);
  // Two models may pad one vocabulary to different sizes.
  const bool is_known = logits.best < vocabulary_size_;
  draft_.add(is_known ? logits.best : 0, is_known ? odds_.of(kind) : 0, kind);
  odds_.expect(text_.size(), draft_);
  return true;
}

void ModelDrafter::map(uint32_t end) {
  if (!has_given_up_ && !state_->map(given_, end)) {
    give_up();
  }
}

void ModelDrafter::give_up() noexcept {
  state_->abandon_step();
  has_given_up_ = true;
  given_ = 0;
}

}  // namespace egang
