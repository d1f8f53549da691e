#include "daemon/serving/batch_job.hpp"

#include <algorithm>

namespace egang {
namespace {

// Beside a running answer, prompts get only so many rows of each token, so that it keeps flowing.
constexpr size_t kPrefillBesideDecode = 16;

std::vector<Matcher*> matchers_of(std::span<Sequence* const> sequences) {
  std::vector<Matcher*> matchers;
  for (const Sequence* sequence : sequences) {
    if (Matcher* matcher = sequence->generation().request().matcher.get()) {
      matchers.push_back(matcher);
    }
  }
  return matchers;
}

}  // namespace

BatchJob::BatchJob(std::span<Sequence* const> sequences, Forward& forward,
                   Surroundings surroundings)
    : forward_(forward),
      surroundings_(surroundings),
      rows_(forward.options().max_batch),
      side_work_(matchers_of(sequences)),
      drafts_(sequences, surroundings.speculation, forward.options().max_outputs) {
  for (Sequence* sequence : sequences) {
    members_.push_back({sequence});
  }
  pace_ = forward_.pace_of(describe_rows());
}

std::span<const Wave> BatchJob::next_step() noexcept {
  if (started_ && !dropped_) {
    advance();
  }
  if (must_end()) {
    return {};
  }
  started_ = true;
  const std::span<const Wave> draft = drafts_.prepare_step();
  planned_ = Clock::now();
  if (!draft.empty()) {
    pace_ = drafts_.pace_of_draft();
    return draft;
  }
  const std::span<const Row> rows = describe_rows();
  const std::span<const Wave> waves = forward_.plan(rows);
  pace_ = drafts_.pace_of_step(forward_.pace_of(rows), rows.size());
  if (waves.empty()) {
    for (const Member& member : members_) {
      member.sequence->fail();
    }
  }
  return side_work_.added_to(waves);
}

// A batch of prefill can take seconds, which nobody who has left should hold the cores for.
bool BatchJob::drops_step() noexcept {
  if (!std::ranges::all_of(members_, &Sequence::is_unwanted, &Member::sequence)) {
    return false;
  }
  if (drafts_.is_drafting()) {
    drafts_.abandon_draft();
  } else {
    for (const Member& member : members_) {
      member.sequence->abandon_rows();
    }
  }
  dropped_ = true;
  return true;
}

bool BatchJob::is_ending() const noexcept {
  return std::ranges::any_of(members_, &Sequence::is_unwanted, &Member::sequence);
}

// Every sequence gets a row, and one for each draft token, of which there are none beside a prompt.
// The prompts take the other rows in turn, so a short one is soon done.
void BatchJob::share_rows() noexcept {
  const bool decoding = std::ranges::any_of(members_, &Sequence::is_decoding, &Member::sequence);
  size_t spare = rows_.size() - members_.size();
  spare = decoding ? std::min(spare, kPrefillBesideDecode - 1) : spare;
  size_t spare_outputs = forward_.options().max_outputs - members_.size();
  for (Member& member : members_) {
    member.rows = 1 + member.sequence->draft();
  }
  for (size_t before = 0; spare != before;) {
    before = spare;
    for (Member& member : members_) {
      const size_t outputs = member.sequence->scores_rows() ? 1 : 0;
      if (spare > 0 && spare_outputs >= outputs && member.rows < member.sequence->pending()) {
        spare_outputs -= outputs;
        ++member.rows;
        --spare;
      }
    }
  }
}

std::span<const Row> BatchJob::describe_rows() noexcept {
  share_rows();
  size_t count = 0;
  for (const Member& member : members_) {
    member.sequence->describe(std::span(rows_).subspan(count, member.rows));
    count += member.rows;
  }
  return std::span(rows_).first(count);
}

void BatchJob::advance() noexcept {
  const double seconds = std::chrono::duration<double>(Clock::now() - planned_).count();
  if (drafts_.is_drafting()) {
    drafts_.end_draft(seconds);
    return;
  }
  TokenCounts unseen;
  TokenCounts& counts = surroundings_.counts != nullptr ? *surroundings_.counts : unseen;
  uint32_t outputs = 0;
  uint64_t prefill_left = 0;
  for (const auto& [sequence, rows] : members_) {
    const uint32_t steps = sequence->steps();
    const uint32_t accepted = sequence->accepted();
    counts.prefilled += sequence->is_prefilling() ? rows : 0;
    counts.drafted += sequence->draft();
    outputs += sequence->advance(rows, forward_, outputs);
    counts.generated += sequence->steps() - steps;
    counts.accepted += sequence->accepted() - accepted;
    prefill_left += sequence->is_prefilling() ? sequence->pending() : 0;
  }
  counts.prefill_left = prefill_left;
  drafts_.end_step(outputs, seconds);
}

bool BatchJob::must_end() noexcept {
  for (const Member& member : members_) {
    member.sequence->end_if_unwanted();
  }
  const auto* until = surroundings_.until;
  return std::ranges::any_of(members_, &Sequence::has_ended, &Member::sequence) ||
         std::ranges::any_of(members_, &Sequence::is_paused, &Member::sequence) ||
         (started_ && until != nullptr && Clock::now() >= until->load(std::memory_order_relaxed));
}

}  // namespace egang
