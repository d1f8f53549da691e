#include "daemon/serving/sequence.hpp"

#include <algorithm>
#include <utility>

namespace egang {
namespace {

// A job ends when a sequence comes to a position with no address, so that should be rare.
constexpr uint32_t kPositionsMappedAhead = 4096;

double per_second(size_t count, std::chrono::duration<double> time) {
  return time.count() > 0 ? static_cast<double>(count) / time.count() : 0;
}

size_t most_positions(const Request& request) {
  size_t longest = request.answer().max_tokens;
  if (const auto* probe = std::get_if<ProbeTask>(&request.task)) {
    for (const std::vector<Token>& candidate : probe->candidates) {
      longest = std::max(longest, candidate.size());
    }
  }
  return request.prompt.size() + longest;
}

}  // namespace

Sequence::Sequence(Generation& generation, DraftSources sources)
    : Work(generation),
      tokens_(generation.request().prompt),
      pictures_(generation.request().pictures.get(), generation.model()->tower()),
      sources_(std::move(sources)) {
  tokens_.reserve(most_positions(generation.request()));
}

std::span<const Token> Sequence::reusable() const {
  return text().first(scores_rows() ? 0 : tokens_.size() - 1);
}

void Sequence::attach(Prefix prefix) {
  if (!continuation_) {
    if (generation().request().answer().matcher) {
      held_logits_ =
          std::make_unique_for_overwrite<float[]>(generation().model()->config().vocabulary_size);
    }
    continuation_ = make_continuation(generation());
    cached_ = prefix.length;
    note_start();
  }
  state_ = std::move(prefix.state);
  computed_ = state_->select_rope(tokens_.size()) ? prefix.length : 0;
}

Prefix Sequence::detach() {
  drafter_.reset();
  pictures_.drop_embeddings();
  return {std::move(state_), std::exchange(computed_, 0)};
}

bool Sequence::map() {
  const size_t end =
      std::min(most_positions(generation().request()), tokens_.size() + kPositionsMappedAhead);
  if (drafter_) {
    drafter_->map(end);
  }
  return state_->map(computed_, end, tokens_.size());
}

bool Sequence::claim(uint32_t rows) noexcept {
  return state_->claim(computed_, std::min<size_t>(tokens_.size(), computed_ + rows));
}

uint64_t Sequence::missing_bytes() const {
  return state_ && !has_ended() ? state_->missing_bytes(computed_, tokens_.size()) : 0;
}

void Sequence::note_seen(uint32_t tokens) {
  seen_ += tokens;
  last_seen_ = tokens > 0 ? Clock::now() : last_seen_;
}

Draft Sequence::find_draft() noexcept {
  Draft best;
  for (const std::unique_ptr<DraftSource>& source : sources_) {
    Draft draft = source->propose(tokens_);
    draft.keep_first(room_for_draft());
    best = draft.expected() > best.expected() ? draft : best;
  }
  if (drafter_) {
    drafter_->follow(tokens_);
  }
  return best;
}

// The answer's last token is never run, and neither is one that would change the state's RoPE.
uint32_t Sequence::room_for_draft() const noexcept {
  uint32_t room =
      std::min(kMaxDraftTokens, generation().request().answer().max_tokens - steps_ - 1);
  while (room > 0 && !state_->suits(tokens_.size() + room)) {
    --room;
  }
  return room;
}

void Sequence::take_draft(const Draft& draft) noexcept {
  draft_ = draft.size() > 0 && state_->claim_draft(tokens_.size(), draft.size()) ? draft : Draft();
}

void Sequence::describe(std::span<Row> rows) const noexcept {
  uint32_t position = computed_;
  for (Row& row : rows) {
    const uint8_t draft_index = position < tokens_.size() ? 0 : position + 1 - tokens_.size();
    row = {.state = state_.get(),
           .token = draft_index > 0 ? draft_[draft_index - 1].token : tokens_[position],
           .position = position,
           .wants_logits = position + 1 >= tokens_.size() || scores_rows(),
           .draft_index = draft_index};
    pictures_.describe(row);
    ++position;
  }
}

uint32_t Sequence::advance(size_t rows, const Forward& forward, uint32_t output) noexcept {
  uint32_t next = output;
  for (rows -= draft_.size(); rows > 0; --rows) {
    if (++computed_ == tokens_.size()) {
      take_output(forward, next++);
      next += verify_draft(forward, next);
      choose_next_position();
    } else if (scores_rows()) {
      generation().score_prompt(computed_, {forward.logits(next), forward.best_token(next)});
      ++next;
    }
  }
  return next - output;
}

void Sequence::take_output(const Forward& forward, uint32_t output) noexcept {
  last_step_ = Clock::now();
  if (steps_++ == 0) {
    first_step_ = last_step_;
  }
  hash_.add(forward.digest(output));
  if (continuation_->is_ready()) {
    take_logits({forward.logits(output), forward.best_token(output)});
  } else {
    std::ranges::copy(forward.logits(output), held_logits_.get());
    held_best_ = forward.best_token(output);
  }
}

void Sequence::take_held_logits() noexcept {
  const std::span<const float> values(held_logits_.get(),
                                      generation().model()->config().vocabulary_size);
  take_logits({values, std::exchange(held_best_, std::nullopt).value_or(0)});
  last_step_ = Clock::now();
  choose_next_position();
}

void Sequence::take_logits(Logits logits) noexcept {
  const Continuation::Next next = continuation_->take(logits, tokens_);
  set_ending(next.ending);
  if (!has_ended()) {
    tokens_.resize(next.position);
    tokens_.push_back(next.token);
  }
}

// Returns how many there were.
uint32_t Sequence::verify_draft(const Forward& forward, uint32_t output) noexcept {
  const uint32_t count = draft_.size();
  uint32_t right = 0;
  for (; right < count && !has_ended() && !awaits_mask() && tokens_.back() == draft_[right].token;
       ++right) {
    ++computed_;
    take_output(forward, output + right);
  }
  state_->accept_draft(right);
  drafted_ += count;
  accepted_ += right;
  draft_ = {};
  return count;
}

// A probe goes back for each candidate, and LongRoPE starts over when the text outgrows its limit.
void Sequence::choose_next_position() noexcept {
  if (!has_ended() && state_ && !awaits_mask()) {
    computed_ = state_->select_rope(tokens_.size()) ? state_->resumable(tokens_.size() - 1) : 0;
  }
}

GenerationResult Sequence::result() const {
  GenerationResult result = Work::result();
  result.logits_hash = hash_.hex();
  result.cached_tokens = cached_;
  result.encoded_picture_tokens = seen_;
  result.picture_time = seen_ > 0 ? last_seen_ - started() : Clock::duration();
  result.drafted = drafted_;
  result.accepted = accepted_;
  if (result.ending == Ending::kFailed && result.failure.empty()) {
    result.failure = "a token or a position lies outside the model's limits";
  }
  if (steps_ > 0) {
    // The first token's logits come from the prompt, so it is no decode step.
    const size_t prefilled = generation().request().prompt.size() - cached_;
    result.prefill_time = first_step_ - started();
    result.decode_time = last_step_ - first_step_;
    result.prefill_tok_s = per_second(prefilled, result.prefill_time);
    result.decode_tok_s = per_second(steps_ - 1, result.decode_time);
  }
  if (continuation_) {
    continuation_->add_to(result);
  }
  return result;
}

}  // namespace egang
