#include "daemon/serving/batch_job.hpp"

#include <algorithm>
#include <utility>

namespace egang {
namespace {

// Beside a running answer, prompts get only so many rows of each step, so that it keeps flowing.
constexpr size_t kPrefillBesideDecode = 16;
// A step that ends within this time is not worth suspending.
constexpr auto kLeastSuspendedStep = std::chrono::milliseconds(20);

std::vector<Matcher*> matchers_of(std::span<Sequence* const> sequences) {
  std::vector<Matcher*> matchers;
  for (const Sequence* sequence : sequences) {
    if (Matcher* matcher = sequence->generation().request().answer().matcher.get()) {
      matchers.push_back(matcher);
    }
  }
  return matchers;
}

}  // namespace

BatchJob::BatchJob(std::span<Sequence* const> sequences, Forward& forward, Options options)
    : forward_(forward),
      options_(options),
      rows_(forward.options().max_batch),
      side_work_(matchers_of(sequences)),
      drafts_(sequences, options.speculation, forward.options().max_outputs) {
  for (Sequence* sequence : sequences) {
    members_.push_back({sequence});
  }
  pace_ = forward_.pace_of(describe_rows());
}

std::span<const Wave> BatchJob::next_step() noexcept {
  if (stage_ == Stage::kSuspended) {
    return {};
  }
  if (stage_ == Stage::kResuming) {
    stage_ = Stage::kFinishing;
    running_since_ = Clock::now();
    return waves_.subspan(waves_done_);
  }
  if (stage_ == Stage::kRunning || stage_ == Stage::kFinishing) {
    advance();
  }
  if (must_end()) {
    return {};
  }
  stage_ = Stage::kRunning;
  waves_done_ = 0;
  prefill_rows_ = 0;
  prefill_counted_ = 0;
  time_before_ = {};
  waves_ = plan_step();
  return waves_;
}

std::span<const Wave> BatchJob::plan_step() noexcept {
  const std::span<const Wave> draft = drafts_.prepare_step();
  running_since_ = Clock::now();
  if (!draft.empty()) {
    pace_ = drafts_.pace_of_draft();
    return draft;
  }
  const std::span<const Row> rows = describe_rows();
  const std::span<const Wave> waves = forward_.plan(rows);
  pace_ = drafts_.pace_of_step(forward_.pace_of(rows), rows.size());
  for (const Member& member : members_) {
    prefill_rows_ += member.sequence->is_prefilling() ? member.rows : 0;
    if (waves.empty()) {
      member.sequence->fail();
    }
  }
  return side_work_.added_to(waves);
}

bool BatchJob::drops_step() noexcept {
  ++waves_done_;
  count_prefill(prefill_rows_ * waves_done_ / waves_.size());
  // Nobody who has left should hold the cores for the rest of a long step.
  if (std::ranges::all_of(members_, &Sequence::is_unwanted, &Member::sequence)) {
    abandon_step();
    return true;
  }
  const Clock::time_point turn_end = options_.turn_end.load(std::memory_order_relaxed);
  if (turn_end == Clock::time_point::max()) {
    return false;
  }
  const Clock::time_point now = Clock::now();
  if (now < std::max(turn_end, running_since_ + kLeastSuspendedStep)) {
    return false;
  }
  time_before_ += now - running_since_;
  // The rest of a step tells the width controller nothing.
  pace_.is_aside = true;
  stage_ = Stage::kSuspended;
  return true;
}

void BatchJob::abandon_step() noexcept {
  if (drafts_.is_drafting()) {
    drafts_.abandon_draft();
  } else {
    for (const Member& member : members_) {
      member.sequence->abandon_rows();
    }
  }
  stage_ = Stage::kDropped;
}

// A long step is counted as it goes, so that its progress shows.
void BatchJob::count_prefill(uint64_t rows) noexcept {
  if (rows > prefill_counted_) {
    options_.counts.add_prefilled(rows - std::exchange(prefill_counted_, rows));
  }
}

bool BatchJob::is_ending() const noexcept {
  return std::ranges::any_of(members_, &Sequence::is_unwanted, &Member::sequence);
}

// Every sequence gets a row, and one for each draft token, of which there are none beside a prompt.
// The prompts take the other rows in turn, so a short one is soon done.
void BatchJob::share_rows() noexcept {
  const bool decoding = std::ranges::any_of(members_, &Sequence::is_decoding, &Member::sequence);
  const size_t usual = std::min<size_t>(
      rows_.size(), members_.front().sequence->generation().model()->config().prefill_batch);
  size_t spare = usual - members_.size();
  spare = decoding ? std::min(spare, kPrefillBesideDecode - 1) : spare;
  // A long prompt also gets few beside a short one, whose caller waits for the whole step.
  size_t short_rows = 0;
  for (const Member& member : members_) {
    const size_t pending = member.sequence->pending();
    short_rows += pending <= usual / 4 ? pending : 0;
  }
  spare = short_rows > 0 ? std::min(spare, 2 * short_rows + kPrefillBesideDecode) : spare;
  size_t spare_outputs = forward_.options().max_outputs - members_.size();
  for (Member& member : members_) {
    member.rows = 1 + member.sequence->draft_size();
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

// A picture that is read in both directions runs in one step. If the batch has no room for it, its
// sequence stops before it, and may sit this step out. One with no other rows beside it always
// fits.
void BatchJob::keep_pictures_whole() noexcept {
  const auto cut_picture = [](const Member& member) {
    return member.sequence->pictures().unfinished_at(member.sequence->computed().size() +
                                                     member.rows - 1);
  };
  size_t room = rows_.size();
  for (const Member& member : members_) {
    room -= member.rows;
  }
  for (Member& member : members_) {
    if (const PictureSpan* picture = cut_picture(member)) {
      const size_t first = member.sequence->computed().size();
      room += member.rows;
      member.rows = picture->end() - first <= room
                        ? picture->end() - first
                        : std::max<size_t>(picture->first, first) - first;
      room -= member.rows;
    }
  }
}

std::span<const Row> BatchJob::describe_rows() noexcept {
  share_rows();
  keep_pictures_whole();
  size_t count = 0;
  for (const Member& member : members_) {
    member.sequence->describe(std::span(rows_).subspan(count, member.rows));
    count += member.rows;
  }
  return std::span(rows_).first(count);
}

void BatchJob::advance() noexcept {
  const double seconds =
      std::chrono::duration<double>(time_before_ + Clock::now() - running_since_).count();
  if (drafts_.is_drafting()) {
    drafts_.end_draft(seconds);
    return;
  }
  count_prefill(prefill_rows_);
  TokenCounts& counts = options_.counts;
  uint32_t outputs = 0;
  for (const auto& [sequence, rows] : members_) {
    const uint32_t steps = sequence->steps();
    const uint32_t accepted = sequence->accepted();
    counts.drafted += sequence->draft_size();
    outputs += sequence->advance(rows, forward_, outputs);
    counts.generated += sequence->steps() - steps;
    counts.accepted += sequence->accepted() - accepted;
  }
  drafts_.end_step(outputs, seconds);
}

bool BatchJob::must_end() noexcept {
  bool is_stuck = false;
  for (const Member& member : members_) {
    Sequence& sequence = *member.sequence;
    sequence.end_if_unwanted();
    is_stuck = is_stuck || sequence.has_ended() || sequence.pending() == 0 ||
               !sequence.claim(rows_.size());
  }
  return is_stuck || stage_ == Stage::kFinishing ||
         (stage_ != Stage::kNew &&
          Clock::now() >= options_.turn_end.load(std::memory_order_relaxed));
}

}  // namespace egang
