#include "daemon/serving/sequence.hpp"

#include <algorithm>
#include <utility>

namespace egang {
namespace {

double per_second(size_t count, std::chrono::duration<double> time) {
  return time.count() > 0 ? static_cast<double>(count) / time.count() : 0;
}

size_t most_positions(const Request& request) {
  size_t longest = request.max_tokens;
  for (const std::vector<Token>& candidate : request.candidates) {
    longest = std::max(longest, candidate.size());
  }
  return request.prompt.size() + longest;
}

}  // namespace

Sequence::Sequence(Generation& generation, const Model& model, const Tokenizer& tokenizer,
                   SequenceState& state, uint32_t cached, DraftSources sources)
    : generation_(generation),
      state_(state),
      continuation_(make_continuation(generation, tokenizer, model.config().vocabulary_size)),
      tokens_(generation.request().prompt),
      sources_(std::move(sources)),
      cached_(cached),
      computed_(cached),
      leads_(generation.request().shared_prompt && !generation.request().follows) {
  tokens_.reserve(most_positions(generation.request()));
  state_.select_rope(tokens_.size());
}

bool Sequence::is_unwanted() const noexcept {
  const Clock::time_point deadline = generation_.request().deadline;
  return generation_.cancelled() ||
         (deadline != Clock::time_point::max() && Clock::now() >= deadline);
}

void Sequence::end_if_unwanted() noexcept {
  if (!ending_ && is_unwanted()) {
    ending_ = generation_.cancelled() ? Ending::kCancelled : Ending::kDeadline;
  }
}

Draft Sequence::find_draft() noexcept {
  Draft best;
  for (const std::unique_ptr<DraftSource>& source : sources_.sources) {
    Draft draft = source->propose(tokens_);
    draft.keep_first(room_for_draft());
    best = draft.expected() > best.expected() ? draft : best;
  }
  if (sources_.drafter) {
    sources_.drafter->follow(tokens_);
  }
  return best;
}

// The answer's last token is never run, and neither is one that would change the state's angles.
uint32_t Sequence::room_for_draft() const noexcept {
  uint32_t room = std::min(kMaxDraftTokens, generation_.request().max_tokens - steps_ - 1);
  while (room > 0 && !state_.suits(tokens_.size() + room)) {
    --room;
  }
  return room;
}

void Sequence::describe(std::span<Row> rows) const noexcept {
  uint32_t position = computed_;
  for (Row& row : rows) {
    const uint8_t draft_index = position < tokens_.size() ? 0 : position + 1 - tokens_.size();
    row = {.state = &state_,
           .token = draft_index > 0 ? draft_[draft_index - 1].token : tokens_[position],
           .position = position,
           .wants_logits = position + 1 >= tokens_.size() || scores_rows(),
           .draft_index = draft_index};
    ++position;
  }
}

uint32_t Sequence::advance(size_t rows, const Forward& forward, uint32_t output) noexcept {
  uint32_t next = output;
  for (rows -= draft_.size(); rows > 0; --rows) {
    if (++computed_ == tokens_.size()) {
      step(forward, next++);
      next += verify_draft(forward, next);
      aim();
    } else if (scores_rows()) {
      generation_.score_prompt(computed_, {forward.logits(next), forward.best_token(next)});
      ++next;
    }
  }
  return next - output;
}

void Sequence::step(const Forward& forward, uint32_t output) noexcept {
  last_step_ = Clock::now();
  if (steps_++ == 0) {
    first_step_ = last_step_;
  }
  hash_.add(forward.digest(output));
  const Continuation::Next next =
      continuation_->take({forward.logits(output), forward.best_token(output)}, tokens_);
  ending_ = next.ending;
  if (!ending_) {
    tokens_.resize(next.position);
    tokens_.push_back(next.token);
  }
}

// Returns how many there were.
uint32_t Sequence::verify_draft(const Forward& forward, uint32_t output) noexcept {
  const uint32_t count = draft_.size();
  uint32_t right = 0;
  for (; right < count && !ending_ && tokens_.back() == draft_[right].token; ++right) {
    ++computed_;
    step(forward, output + right);
  }
  state_.accept_draft(right);
  drafted_ += count;
  accepted_ += right;
  draft_ = {};
  return count;
}

void Sequence::aim() noexcept {
  if (!ending_) {
    computed_ = state_.select_rope(tokens_.size()) ? state_.resumable(tokens_.size() - 1) : 0;
  }
}

void Sequence::note_run(JobReport report, uint32_t batch) {
  batch_ = std::max(batch_, batch);
  if (report_.loans > 0) {
    report.masks = std::max(report.masks, report_.masks);
    report.width = std::max(report.width, report_.width);
    report.borrowed = std::max(report.borrowed, report_.borrowed);
    report.steps += report_.steps;
    report.loans += report_.loans;
    report.duration += report_.duration;
    report.borrow_time = report_.borrow_time;
  }
  if (report.trace && report_.trace) {
    std::ranges::move(report.trace->loans, std::back_inserter(report_.trace->loans));
    std::ranges::move(report.trace->steps, std::back_inserter(report_.trace->steps));
    report.trace = std::move(report_.trace);
  }
  report_ = std::move(report);
}

GenerationResult Sequence::result() const {
  GenerationResult result{.ending = ending_.value_or(Ending::kCancelled),
                          .logits_hash = hash_.hex(),
                          .gang = report_,
                          .cached_tokens = cached_,
                          .batch = batch_,
                          .drafted = drafted_,
                          .accepted = accepted_};
  if (ending_ == Ending::kFailed) {
    result.failure = "a token or a position lies outside the model's limits";
  }
  if (steps_ > 0) {
    // The first token's logits come from the prompt, so it is no decode step.
    const size_t prefilled = generation_.request().prompt.size() - cached_;
    result.prefill_tok_s = per_second(prefilled, first_step_ - started_);
    result.decode_tok_s = per_second(steps_ - 1, last_step_ - first_step_);
  }
  continuation_->add_to(result);
  return result;
}

}  // namespace egang
