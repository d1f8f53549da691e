#include "daemon/serving/speculation/draft_controller.hpp"

#include <algorithm>

namespace egang {
namespace {

// One more draft token may not pay where three do.
constexpr uint32_t kPassesForeseen = 3;

}  // namespace

DraftController::DraftController(std::span<Sequence* const> sequences, SpeculationTools tools,
                                 uint32_t most_rows)
    : tools_(tools),
      most_rows_(std::min(most_rows, kRowsPerRecurrence)),
      trial_(sequences.size()),
      rows_(tools.draft != nullptr ? tools.draft->options().max_batch : 0) {
  for (Sequence* sequence : sequences) {
    members_.push_back({sequence});
  }
  if (tools_.costs != nullptr) {
    tools_.costs->note_gap();
  }
}

std::span<const Wave> DraftController::prepare_step() noexcept {
  if (passes_ == 0) {
    // Beside a prompt, the spare rows are better spent on that.
    speculates_ = tools_.costs != nullptr &&
                  std::ranges::all_of(members_, &Sequence::is_decoding, &Member::sequence);
    if (!speculates_) {
      return {};
    }
    for (Member& member : members_) {
      member.found = member.sequence->find_draft();
    }
  }
  // A draft that is far behind catches up by one pass in each step, so the answer keeps flowing.
  if (tools_.draft != nullptr && !lags_ && drafting_pays()) {
    if (const std::span<const Wave> waves = plan_draft(); !waves.empty()) {
      return waves;
    }
  }
  try_out(0);
  for (size_t index = 0; index < members_.size(); ++index) {
    members_[index].sequence->take_draft(trial_[index]);
  }
  passes_ = 0;
  lags_ = false;
  return {};
}

// Leaves in trial_ the draft tokens that would be run after so many more passes, and returns their
// rate.
double DraftController::try_out(uint32_t more_passes) noexcept {
  for (size_t index = 0; index < members_.size(); ++index) {
    Member& member = members_[index];
    trial_[index] = member.found;
    member.drafts = false;
    if (const ModelDrafter* drafter = member.sequence->drafter()) {
      Draft drafted = drafter->draft();
      const uint32_t more = drafter->pending() > 0 ? more_passes : 0;
      for (uint32_t pass = 0; pass < more && !drafted.is_full(); ++pass) {
        drafted.add(0, drafter->usual_chance());
      }
      drafted.keep_first(member.sequence->room_for_draft());
      if (drafted.expected() > member.found.expected()) {
        trial_[index] = drafted;
        member.drafts = drafted.size() > drafter->draft().size();
      }
    }
  }
  const double spent = (passes_ + more_passes) * tools_.costs->of_draft() *
                       tools_.costs->of(static_cast<uint32_t>(members_.size()));
  return keep_those_that_pay(trial_, {*tools_.costs, most_rows_, spent});
}

bool DraftController::drafting_pays() noexcept {
  const double now = try_out(0);
  for (uint32_t more = 1; more <= kPassesForeseen; ++more) {
    if (try_out(more) > now) {
      return true;
    }
  }
  return false;
}

std::span<const Wave> DraftController::plan_draft() noexcept {
  size_t count = 0;
  for (Member& member : members_) {
    const ModelDrafter* drafter = member.sequence->drafter();
    member.rows = member.drafts ? std::min(drafter->pending(), rows_.size() - count) : 0;
    if (member.rows > 0) {
      lags_ = lags_ || member.rows < drafter->pending();
      drafter->describe(std::span(rows_).subspan(count, member.rows));
      count += member.rows;
    }
  }
  const std::span<const Row> rows = std::span(rows_).first(count);
  const std::span<const Wave> waves = tools_.draft->plan(rows);
  if (waves.empty()) {
    abandon_draft();
    return {};
  }
  pace_ = tools_.draft->pace_of(rows);
  pace_.is_aside = true;
  is_drafting_ = true;
  ++passes_;
  return waves;
}

void DraftController::end_draft(double seconds) noexcept {
  is_drafting_ = false;
  uint32_t output = 0;
  for (const Member& member : members_) {
    if (member.rows > 0) {
      output += member.sequence->drafter()->advance(member.rows, *tools_.draft, output) ? 1 : 0;
    }
  }
  if (members_.size() == 1 && pace_.phase == Phase::kDecode) {
    tools_.costs->note_draft(seconds);
  }
}

void DraftController::abandon_draft() noexcept {
  for (const Member& member : members_) {
    if (member.rows > 0) {
      member.sequence->drafter()->give_up();
    }
  }
}

// The width controller would take a few cheap rows for a change in the machine's speed.
Pace DraftController::pace_of_step(Pace plain, uint32_t rows) const noexcept {
  const auto certain = static_cast<uint32_t>(members_.size());
  if (speculates_ && rows > certain && plain.phase == Phase::kDecode) {
    plain.work *= tools_.costs->of(rows) / rows * certain / tools_.costs->of(certain);
  }
  return plain;
}

void DraftController::end_step(uint32_t rows, double seconds) noexcept {
  if (speculates_) {
    tools_.costs->note_step(rows, seconds);
  } else if (tools_.costs != nullptr) {
    tools_.costs->note_gap();
  }
}

}  // namespace egang
