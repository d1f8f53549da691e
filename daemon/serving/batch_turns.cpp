#include "daemon/serving/batch_turns.hpp"

#include <algorithm>

namespace egang {
namespace {

// Long enough that a change of loans costs little, and short enough that nobody sees the wait.
constexpr auto kTurn = std::chrono::milliseconds(40);

// A batch borrows what each of its callers may, so none gains cores by another's presence.
JobOptions options_for(std::span<Member* const> members) {
  const Member& first = *members.front();
  const Request& request = first.request();
  JobOptions options{.admission = request.gang.admission, .steering = first.model->steering()};
  for (const Member* member : members) {
    const Admission& own = member->request().gang.admission;
    options.admission.trust = std::min(options.admission.trust, own.trust);
    options.admission.helpers = options.admission.helpers && own.helpers;
  }
  if (const std::vector<uint32_t>& widths = request.gang.widths; !widths.empty()) {
    options.request = [&widths, before = first.sequence.gang_steps()](uint32_t step) {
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
    if (member.is_runnable && !member.sequence.has_ended()) {
      const void* key = member.forward ? static_cast<const void*>(&member) : member.model;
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
  for (const ModelId id : std::exchange(prefilling_, {})) {
    prompts[id] = {};
  }
  for (const Member& member : members) {
    if (const Sequence& sequence = member.sequence;
        sequence.state() != nullptr && sequence.is_prefilling()) {
      auto& [total, left] = prompts[*prefilling_.insert(member.info().id()).first];
      total += sequence.text().size();
      left += sequence.text().size() - sequence.computed().size();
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
  }
}

void BatchTurns::run(Batch& batch) {
  const Member& first = *batch.members.front();
  LoadedModel& model = *first.model;
  try {
    if (batch.job) {
      batch.job->resume();
    } else {
      std::vector<Sequence*> sequences;
      sequences.reserve(batch.members.size());
      for (Member* member : batch.members) {
        sequences.push_back(&member->sequence);
      }
      BatchJob::Options options{hooks_.turn_end, registry_.counts(model.info().id())};
      if (speculates_ && !first.forward) {
        options.speculation = {&model.row_costs(), model.draft_forward()};
      }
      batch.job = std::make_unique<BatchJob>(
          sequences, first.forward ? *first.forward : model.forward(), options);
    }
    JobOptions options = options_for(batch.members);
    options.on_watch = hooks_.on_watch;
    const JobReport report = gang_.run(*batch.job, options);
    for (Member* member : batch.members) {
      member->sequence.note_job(report, batch.members.size());
    }
    if (!batch.job->is_suspended()) {
      batch.job.reset();
    }
  } catch (const std::exception& error) {
    batch.job.reset();
    for (Member* member : batch.members) {
      member->sequence.detach();
      member->sequence.end(Ending::kFailed, error.what());
    }
  }
  for (Member* member : batch.members) {
    member->is_mid_step = batch.job != nullptr;
  }
}

}  // namespace egang
