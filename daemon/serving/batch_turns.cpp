#include "daemon/serving/batch_turns.hpp"

#include <algorithm>

#include "daemon/serving/batch_job.hpp"
#include "daemon/serving/encoding_job.hpp"

namespace egang {
namespace {

// Long enough that a change of loans costs little, and short enough that nobody sees the wait.
constexpr auto kTurn = std::chrono::milliseconds(40);

// A batch borrows what each of its callers may, so none gains cores by another's presence.
JobOptions options_for(std::span<Member* const> members) {
  const Member& first = *members.front();
  const Request& request = first.request();
  JobOptions options{
      .admission = request.gang.admission,
      .steering = first.seeing ? first.model->tower().steering() : first.model->steering()};
  for (const Member* member : members) {
    const Admission& own = member->request().gang.admission;
    options.admission.trust = std::min(options.admission.trust, own.trust);
    options.admission.helpers = options.admission.helpers && own.helpers;
  }
  if (const std::vector<uint32_t>& widths = request.gang.widths; !widths.empty()) {
    options.request = [&widths, before = first.work->gang_steps()](uint32_t step) {
      return first_slots(widths[(before + step) % widths.size()]);
    };
  }
  if (request.gang.trace) {
    options.traced_steps = request.prompt.size() + request.answer().max_tokens;
  }
  return options;
}

bool has_caller(const std::vector<Member*>& members, const Caller& caller) {
  return std::ranges::any_of(
      members, [&](const Member* member) { return member->request().caller == caller; });
}

// The tokens of a prompt that is being read, and how many of those are left.
std::pair<uint64_t, uint64_t> prefill_of(const Member& member) {
  if (member.encoding && member.holds_state()) {
    return {member.encoding->task().tokens, member.encoding->tokens_left()};
  }
  if (const Sequence* sequence = member.sequence.get();
      sequence != nullptr && sequence->state() != nullptr && sequence->is_prefilling()) {
    return {sequence->text().size(), sequence->text().size() - sequence->computed().size()};
  }
  return {};
}

template <typename Kind>
std::vector<Kind*> each_of(const std::vector<Member*>& members,
                           std::unique_ptr<Kind> Member::* kind) {
  std::vector<Kind*> all;
  all.reserve(members.size());
  for (const Member* member : members) {
    all.push_back((member->*kind).get());
  }
  return all;
}

}  // namespace

bool BatchTurns::run_one(Members& members) {
  form_batches(members);
  publish_prefill(members);
  if (batches_.empty()) {
    return false;
  }
  Batch& batch = std::ranges::min_element(batches_, {}, [](const auto& entry) {
                   return entry.second.served;
                 })->second;
  least_served_ = batch.served;
  const Clock::time_point start = Clock::now();
  if (batches_.size() > 1) {
    hooks_.end_turn_at(start + kTurn);
  }
  run(batch);
  // A batch that ran alone owes a newcomer one turn at most.
  const Clock::duration time = Clock::now() - start;
  const Clock::duration owed = batches_.size() > 1 ? time : std::min<Clock::duration>(time, kTurn);
  batch.served += std::chrono::duration<double>(owed).count() / share_of(batch);
  return true;
}

void BatchTurns::form_batches(Members& members) {
  for (auto& [key, batch] : batches_) {
    if (!batch.job) {
      batch.members.clear();
    }
  }
  for (Member& member : members) {
    if (member.is_runnable && !member.work->has_ended()) {
      const void* key = member.needs_own_batch() || member.seeing
                            ? static_cast<const void*>(&member)
                            : member.model;
      Batch& batch = batches_.try_emplace(key, Batch{.served = least_served_}).first->second;
      if (!batch.job) {
        batch.members.push_back(&member);
      }
    }
  }
  std::erase_if(batches_, [](const auto& entry) { return entry.second.members.empty(); });
}

double BatchTurns::share_of(const Batch& batch) const {
  std::set<Caller> callers;
  for (const Member* member : batch.members) {
    callers.insert(member->request().caller);
  }
  double share = 0;
  for (const Caller& caller : callers) {
    share += 1.0 / static_cast<double>(std::ranges::count_if(batches_, [&](const auto& entry) {
               return has_caller(entry.second.members, caller);
             }));
  }
  return share;
}

void BatchTurns::publish_prefill(const Members& members) {
  std::map<ModelId, std::pair<uint64_t, uint64_t>> prompts;
  std::map<ModelId, std::pair<uint64_t, uint64_t>> pictures;
  for (const ModelId id : std::exchange(prefilling_, {})) {
    prompts[id] = {};
  }
  for (const Member& member : members) {
    if (const auto [tokens, undone] = prefill_of(member); tokens > 0) {
      auto& [total, left] = prompts[*prefilling_.insert(member.info().id()).first];
      total += tokens;
      left += undone;
    }
    if (member.seeing) {
      pictures[member.info().id()].first += member.seeing->tokens();
      pictures[member.info().id()].second += member.seeing->tokens_left();
    }
  }
  for (const auto& [key, batch] : batches_) {
    if (batch.job && batch.job->prefill_counted() > 0) {
      prompts[batch.members.front()->info().id()].second -= batch.job->prefill_counted();
    }
  }
  for (const auto& [id, sums] : prompts) {
    registry_.counts(id).prefill_total = sums.first;
    registry_.counts(id).prefill_left = sums.second;
    registry_.counts(id).picture_total = pictures[id].first;
    registry_.counts(id).picture_left = pictures[id].second;
  }
}

std::unique_ptr<TurnJob> BatchTurns::job_for(const Batch& batch) const {
  const Member& first = *batch.members.front();
  LoadedModel& model = *first.model;
  TokenCounts& counts = registry_.counts(model.info().id());
  if (first.encoding) {
    return std::make_unique<EncodingJob>(each_of(batch.members, &Member::encoding),
                                         first.pack ? *first.pack : model.pack(), hooks_.turn_end,
                                         counts);
  }
  if (first.seeing) {
    return std::make_unique<SeeingJob>(*first.seeing, *first.work, hooks_.turn_end, counts);
  }
  BatchJob::Options options{hooks_.turn_end, counts};
  if (speculates_ && !first.forward) {
    options.speculation = {&model.row_costs(), model.draft_forward()};
  }
  return std::make_unique<BatchJob>(each_of(batch.members, &Member::sequence),
                                    first.forward ? *first.forward : model.forward(), options);
}

void BatchTurns::run(Batch& batch) {
  try {
    if (batch.job) {
      batch.job->resume();
    } else {
      batch.job = job_for(batch);
    }
    JobOptions options = options_for(batch.members);
    options.on_watch = hooks_.on_watch;
    const JobReport report = gang_.run(*batch.job, options);
    for (Member* member : batch.members) {
      member->work->note_job(report, batch.members.size());
    }
    if (!batch.job->is_suspended()) {
      batch.job.reset();
    }
  } catch (const std::exception& error) {
    batch.job.reset();
    for (Member* member : batch.members) {
      if (member->sequence) {
        member->sequence->detach();
      }
      member->work->end(Ending::kFailed, error.what());
    }
  }
  for (Member* member : batch.members) {
    member->is_mid_step = batch.job != nullptr;
  }
}

}  // namespace egang
