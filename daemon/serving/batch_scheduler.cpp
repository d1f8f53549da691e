#include "daemon/serving/batch_scheduler.hpp"

#include <malloc.h>

#include <algorithm>

#include "engine/sampling/drafts/forced.hpp"
#include "engine/sampling/drafts/lookup.hpp"

namespace egang {
namespace {

using namespace std::chrono_literals;

// Nothing tells us when a client leaves or when other programs take memory, so we look.
constexpr auto kLookAtWaitingMembers = 50ms;
constexpr auto kLookAtSpareMemory = 1s;
// An idle daemon with a smaller cache, and no model to unload, never wakes.
constexpr uint64_t kCacheWorthWatching = uint64_t{16} << 20;

// None for a request that has to take one token in each step.
DraftSources draft_sources_for(const Request& request) {
  DraftSources sources;
  if (!request.gang.needs_own_batch() && std::holds_alternative<GenerateTask>(request.task)) {
    sources.push_back(std::make_unique<Lookup>());
    if (Matcher* matcher = request.answer().matcher.get()) {
      sources.push_back(std::make_unique<Forced>(*matcher));
    }
  }
  return sources;
}

}  // namespace

void SchedulerAlarm::ring_at(Clock::time_point time) {
  const std::scoped_lock lock(mutex_);
  if (time < time_.load()) {
    time_ = time;
    changed_.notify_one();
  }
}

void SchedulerAlarm::reset() {
  const std::scoped_lock lock(mutex_);
  time_ = Clock::time_point::max();
}

void SchedulerAlarm::wait() {
  std::unique_lock lock(mutex_);
  while (Clock::now() < time_.load()) {
    if (time_.load() == Clock::time_point::max()) {
      changed_.wait(lock);
    } else {
      changed_.wait_until(lock, time_.load());
    }
  }
}

BatchScheduler::BatchScheduler(Parts parts)
    : parts_(std::move(parts)),
      states_(parts_.limit, parts_.cache_bytes, parts_.disk),
      keeper_({members_, parts_.registry, parts_.limit, parts_.waiters, states_, parts_.disk}),
      turns_(parts_.gang, parts_.registry, parts_.speculates,
             {.turn_end = parts_.alarm.time(),
              .end_turn_at = [this](Clock::time_point time) { parts_.alarm.ring_at(time); },
              .on_watch = [this] { watch(); }}),
      thread_([this] { run(); }) {}

void BatchScheduler::stop() {
  parts_.queue.cancel_all();
  is_stopping_ = true;
  parts_.alarm.ring();
  if (thread_.joinable()) {
    thread_.join();
  }
}

void BatchScheduler::run() {
  while (true) {
    parts_.alarm.reset();
    const bool is_last_round = is_stopping_;
    parts_.limit.refresh();
    retire_ended();
    take_from_queue();
    keeper_.provide();
    if (retire_ended()) {
      continue;
    }
    if (is_last_round && members_.empty()) {
      return;
    }
    sitting_out_.clear();
    for (const Member& member : members_) {
      if (!member.is_runnable && !member.is_mid_step) {
        sitting_out_.push_back(&member.generation());
      }
    }
    waiting_for_memory_ = std::ranges::count_if(
        members_, [](const Member& member) { return member.blocked_since.has_value(); });
    if (sitting_out_.size() < members_.size()) {
      parts_.before_turn();
    }
    if (!turns_.run_one(members_)) {
      sleep();
    }
  }
}

void BatchScheduler::follow_mask(Member& member) try {
  Sequence& sequence = *member.sequence;
  if (member.mask && member.mask->is_done()) {
    const std::string failure = std::exchange(member.mask, nullptr)->failure();
    if (failure.empty()) {
      sequence.take_held_logits();
    } else if (!sequence.is_unwanted()) {
      sequence.end(Ending::kOutOfMemory, failure);
    }
  } else if (!member.mask && sequence.awaits_mask() && !sequence.has_ended()) {
    member.mask = std::make_unique<LateMask>(member.generation(), parts_.waiters,
                                             [this] { parts_.alarm.ring(); });
  }
} catch (const std::exception& error) {
  member.work->end(Ending::kFailed, error.what());
}

// Returns whether there were any.
bool BatchScheduler::retire_ended() {
  const size_t before = members_.size();
  for (auto member = members_.begin(); member != members_.end();) {
    if (member->sequence) {
      follow_mask(*member);
    }
    if (!member->is_mid_step && !member->mask) {
      member->work->end_if_unwanted();
    }
    if (!member->work->has_ended() || member->is_mid_step || member->mask) {
      ++member;
      continue;
    }
    Generation& generation = member->generation();
    GenerationResult result = member->work->result();
    try {
      if (member->sequence) {
        states_.retire(*member);
      }
    } catch (const std::exception&) {
      member->sequence->detach();  // it costs a later request a miss
    }
    pauses_ += result.pauses;
    has_worked_ = true;
    parts_.registry.note_use(generation.model()->id());
    member = members_.erase(member);
    parts_.queue.finish(generation, std::move(result));
  }
  return members_.size() < before;
}

void BatchScheduler::take_from_queue() {
  while (Generation* generation = parts_.queue.take()) {
    try {
      members_.emplace_back(*generation, parts_.speculates
                                             ? draft_sources_for(generation->request())
                                             : DraftSources());
    } catch (const std::exception& error) {
      parts_.queue.finish(*generation, {.ending = Ending::kFailed, .failure = error.what()});
    }
  }
}

// During a turn. It must not touch a sequence, since the workers may be changing it.
void BatchScheduler::watch() {
  parts_.limit.refresh();
  if (waiting_for_memory_ > 0 || keeper_.has_work() ||
      std::ranges::any_of(sitting_out_, &Generation::is_unwanted)) {
    parts_.alarm.ring();
  }
}

void BatchScheduler::sleep() {
  if (members_.empty() && std::exchange(has_worked_, false)) {
    ::malloc_trim(0);
  }
  if (!members_.empty()) {
    parts_.alarm.ring_at(Clock::now() + kLookAtWaitingMembers);
  } else if (keeper_.holds_spare_memory(kCacheWorthWatching)) {
    parts_.alarm.ring_at(Clock::now() + kLookAtSpareMemory);
  }
  parts_.alarm.wait();
}

}  // namespace egang
