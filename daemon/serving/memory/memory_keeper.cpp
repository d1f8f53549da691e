#include "daemon/serving/memory/memory_keeper.hpp"

#include <algorithm>
#include <map>

#include "shared/utilities/stable_sort.hpp"

namespace egang {
namespace {

using namespace std::chrono_literals;

// For so long, later members that fit may go ahead of one that does not.
constexpr auto kLongestOvertaking = 5s;
// For so long, the first member waits for other programs to free memory.
constexpr auto kLongestDeadlock = 10s;
// Pressure is an average over seconds, so one thing is freed at a time.
constexpr auto kTimeBetweenReliefs = 500ms;

void lift_halt(const Member& member) {
  if (member.sequence) {
    member.sequence->halt_at(UINT32_MAX);
  }
}

}  // namespace

void MemoryKeeper::provide() {
  sort_members();
  const bool is_overdrawing = std::ranges::any_of(
      order_, [this](const Member* member) { return &member->generation() == overdrawing_; });
  if (overdrawing_ != nullptr && (!is_overdrawing || parts_.limit.budget().used() + promised() <=
                                                         parts_.limit.usual_limit())) {
    overdrawing_ = nullptr;
    parts_.limit.end_overdraft();
  }
  end_failed_loads();
  give_back();

  bool is_any_blocked = false;
  bool is_barred = false;
  for (Member* member : order_) {
    lift_halt(*member);
    member->is_runnable = false;
  }
  for (Member* member : order_) {
    const bool is_in = member->holds_state();
    // One that was paused would only take back the memory that it was paused for.
    const bool may_enter =
        member->awaited_load || !(member->work->was_paused() ? is_any_blocked : is_barred);
    if (member->work->has_ended() || member->mask || member->is_mid_step ||
        (overdrawing_ != nullptr && &member->generation() != overdrawing_) ||
        (!is_in && !may_enter)) {
      continue;
    }
    // A newcomer takes memory only from callers who have more members at work.
    const auto may_pause = [this, member, is_in](const Member& other) {
      return is_in ? comes_before(member, &other) : other.rank > member->rank;
    };
    serve(*member, {.member = member, .unloads = Demand::kQueued, .may_pause = may_pause});
    is_any_blocked = is_any_blocked || member->blocked_since;
    is_barred = is_barred || (member->blocked_since &&
                              Clock::now() > *member->blocked_since + kLongestOvertaking);
  }
  break_deadlock();
  parts_.waiters.set_idle(std::ranges::none_of(order_, &Member::is_runnable));
}

void MemoryKeeper::sort_members() {
  std::map<Caller, uint32_t> counts;
  order_.clear();
  for (Member& member : parts_.members) {
    member.rank = counts[member.request().caller]++;
    order_.push_back(&member);
  }
  sort_stably(order_,
              [](const Member* left, const Member* right) { return left->rank < right->rank; });
}

bool MemoryKeeper::comes_before(const Member* left, const Member* right) const {
  return std::ranges::find(order_, left) < std::ranges::find(order_, right);
}

// A prompt is let in only if all of it fits, so its pages are spoken for before they are written.
uint64_t MemoryKeeper::promised() const {
  uint64_t bytes = 0;
  for (const Member& member : parts_.members) {
    bytes += member.sequence ? member.sequence->missing_bytes() : 0;
  }
  return bytes;
}

uint64_t MemoryKeeper::room() const {
  const MemoryBudget& budget = parts_.limit.budget();
  const uint64_t waited_for = overdrawing_ != nullptr ? 0 : parts_.waiters.wanted();
  return budget.limit() - std::min(budget.limit(), budget.used() + promised() + waited_for);
}

void MemoryKeeper::give_back() {
  parts_.states.cache().drop_finished_choices();
  for (const ResidentModel& model : residents(nullptr, true)) {
    if (model.demand == Demand::kIdle) {
      unload(model.id, "it is idle");
    }
  }
  const MemoryBudget& budget = parts_.limit.budget();
  while (!budget.has_room_for(parts_.waiters.wanted()) && free_something({})) {
  }
  const auto first = std::ranges::find_if(order_, &Member::holds_state);
  const Claimant for_others{.may_pause = [&](const Member& member) { return &member != *first; }};
  while (budget.used() > budget.limit() + kToleratedExcess && free_something(for_others)) {
  }
  if (parts_.limit.is_under_pressure() && Clock::now() > last_relief_ + kTimeBetweenReliefs) {
    last_relief_ = Clock::now();
    free_something({});
  }
}

bool MemoryKeeper::has_work() const {
  const MemoryBudget& budget = parts_.limit.budget();
  const bool is_short =
      !budget.has_room_for(parts_.waiters.wanted()) || parts_.limit.is_under_pressure();
  const auto is_idle = [](const ResidentModel& model) { return model.demand == Demand::kIdle; };
  return (is_short && holds_spare_memory(1)) ||
         (budget.used() > budget.limit() + kToleratedExcess &&
          std::ranges::count_if(parts_.members, [](const Member& one) { return one.model; }) > 1) ||
         std::ranges::any_of(residents(nullptr, true), is_idle);
}

bool MemoryKeeper::holds_spare_memory(uint64_t least_cached) const {
  return parts_.states.cache().bytes() >= least_cached || with_idle_tower() != nullptr ||
         choose_eviction(residents(nullptr), Demand::kIdle);
}

bool MemoryKeeper::free_something(const Claimant& claimant) {
  if (parts_.states.cache().evict(claimant.spared)) {
    return true;
  }
  // What is being written is free in a moment.
  if (parts_.disk != nullptr && parts_.disk->is_writing()) {
    return false;
  }
  if (LoadedModel* model = with_idle_tower()) {
    parts_.registry.unload_tower(*model);
    return true;
  }
  if (const auto model = choose_eviction(residents(claimant.member), claimant.unloads)) {
    unload(*model, "memory is short");
    return true;
  }
  for (auto last = order_.rbegin(); claimant.may_pause && last != order_.rend(); ++last) {
    Member& member = **last;
    if (&member != claimant.member && member.holds_state() && claimant.may_pause(member)) {
      // It can be paused once its step is done.
      if (member.is_mid_step) {
        return false;
      }
      StateSource::pause(member);
      return true;
    }
  }
  return false;
}

// It reads the members and not their order, since it is also called during a turn.
std::vector<ResidentModel> MemoryKeeper::residents(const Member* asker, bool expired) const {
  std::vector<ResidentModel> models = parts_.registry.residents(expired);
  for (ResidentModel& model : models) {
    for (const Member& member : parts_.members) {
      if (member.info().id() == model.id) {
        const bool comes_later = asker != nullptr && comes_before(asker, &member);
        model.demand =
            std::max(model.demand, member.model != nullptr || &member == asker ? Demand::kRunning
                                   : comes_later && !member.awaited_load       ? Demand::kQueued
                                                                               : Demand::kAwaited);
      }
    }
  }
  return models;
}

LoadedModel* MemoryKeeper::with_idle_tower() const {
  for (const ResidentModel& resident : parts_.registry.residents()) {
    LoadedModel* model = parts_.registry.loaded(resident.id);
    const auto wants_it = [model](const Member& member) {
      return member.model == model && member.wants_tower;
    };
    if (model != nullptr && model->tower().state() == TowerSlot::State::kLoaded &&
        std::ranges::none_of(parts_.members, wants_it)) {
      return model;
    }
  }
  return nullptr;
}

void MemoryKeeper::unload(ModelId id, std::string_view reason) {
  if (const LoadedModel* model = parts_.registry.loaded(id)) {
    parts_.states.cache().drop_model(&model->model());
    parts_.states.cache().drop_model(model->draft());
  }
  parts_.registry.unload(id, reason);
}

void MemoryKeeper::end_failed_loads() {
  for (const auto& [id, failure] : parts_.registry.collect_loads()) {
    for (Member* member : order_) {
      if (member->info().id() == id && member->awaited_load) {
        member->work->end(Ending::kLoadFailed, failure);
      }
    }
  }
}

void MemoryKeeper::serve(Member& member, const Claimant& claimant) try {
  if (member.read && member.read->is_done()) {
    parts_.states.finish_read(member, room() / 2);
  }
  const bool is_served = (member.holds_state() || let_in(member, claimant)) &&
                         (!member.holds_state() || member.read || let_grow(member, claimant));
  member.blocked_since =
      is_served ? std::nullopt : std::optional(member.blocked_since.value_or(Clock::now()));
} catch (const std::exception& error) {
  member.work->end(Ending::kFailed, error.what());
}

bool MemoryKeeper::let_grow(Member& member, const Claimant& claimant) {
  Sequence* sequence = member.sequence.get();
  if (sequence != nullptr && sequence->lacks_pictures()) {
    parts_.states.supply_pictures(member);
  }
  if (member.wants_tower) {
    return let_see(member, claimant);
  }
  while (sequence != nullptr &&
         (!sequence->map() || !sequence->claim(member.info().footprint().forward.max_batch))) {
    if (!free_something(claimant)) {
      return false;
    }
  }
  member.is_runnable = true;
  return true;
}

bool MemoryKeeper::make_room(uint64_t bytes, const Claimant& claimant) {
  while (bytes > room()) {
    if (!free_something(claimant)) {
      return false;
    }
  }
  return true;
}

// Returns false if it lacks memory. It may have to wait for its tower even so.
bool MemoryKeeper::let_see(Member& member, const Claimant& claimant) {
  TowerSlot& tower = member.model->tower();
  const TowerSlot::State state = tower.state();
  if (state == TowerSlot::State::kFailed) {
    member.work->end(Ending::kLoadFailed, tower.failure());
    tower.clear();
    return true;
  }
  if (!member.seeing && state != TowerSlot::State::kLoading) {
    const ModelConfig& config = member.info().tower()->config;
    const uint32_t slots = member.info().footprint().forward.slots;
    const std::vector<const PictureSpan*> tiles =
        member.sequence->pictures().lacking_from(member.sequence->computed().size());
    const uint64_t weights = state == TowerSlot::State::kEmpty ? config.weight_bytes : 0;
    if (!make_room(weights + Seeing::bytes_for(config, slots, tiles), claimant)) {
      return false;
    }
    if (state == TowerSlot::State::kEmpty) {
      Reservation memory(&parts_.limit.budget(), MemoryUse::kModels);
      memory.resize(weights);
      parts_.registry.begin_tower_load(*member.model, std::move(memory));
    } else {
      member.seeing = std::make_unique<Seeing>(tower.model(), slots, tiles, parts_.limit.budget());
    }
  }
  member.is_runnable = member.seeing != nullptr;
  return true;
}

// Returns false if it lacks memory. It may have to wait for other things even so.
bool MemoryKeeper::let_in(Member& member, Claimant claimant) {
  LoadedModel* model = parts_.registry.loaded(member.info().id());
  if (model == nullptr) {
    return begin_load(member, claimant);
  }
  if (&model->info() != &member.info()) {
    member.work->end(Ending::kLoadFailed, "its file has changed. Send the request again.");
    return true;
  }
  if (member.encoding) {
    if (!make_room(StateSource::extra_bytes(member), claimant)) {
      return false;
    }
    parts_.states.attach_encoding(member, *model);
    return true;
  }
  // With no room to grow, it would soon be paused again.
  const bool is_alone = std::ranges::none_of(order_, &Member::holds_state);
  const uint64_t headroom = member.work->was_paused() && !is_alone
                                ? member.info().config().state.store_bytes(false, kPositionsPerPage)
                                : 0;
  while (true) {
    const StateSource::Plan plan = parts_.states.plan(member, *model, parts_.members);
    if (plan.leader != nullptr) {
      Sequence& leader = *plan.leader->sequence;
      if (plan.led_until > leader.computed().size()) {
        leader.halt_at(std::min(leader.halt(), plan.led_until));
      }
      return true;
    }
    if (const uint64_t free = room(); plan.bytes + headroom <= free) {
      return parts_.states.carry_out(plan, member, *model, (free - plan.bytes) / 2);
    }
    claimant.spared = member.is_frugal ? nullptr : plan.match.state;
    if (!free_something(claimant)) {
      return false;
    }
  }
}

bool MemoryKeeper::begin_load(Member& member, const Claimant& claimant) {
  if (!parts_.registry.is_loading(member.info().id())) {
    const Footprint& footprint = member.info().footprint();
    const uint64_t state = member.sequence
                               ? footprint.config.state.bytes_for(member.sequence->text().size())
                               : StateSource::extra_bytes(member);
    const Claimant for_load{.member = &member,
                            .unloads = claimant.unloads,
                            .may_pause = overdrawing_ != nullptr ? claimant.may_pause : nullptr};
    if (!make_room(footprint.loaded_bytes + state, for_load)) {
      return false;
    }
    Reservation memory(&parts_.limit.budget(), MemoryUse::kModels);
    memory.resize(footprint.loaded_bytes);
    parts_.registry.begin_load(member.generation().model(), std::move(memory));
  }
  member.awaited_load = true;
  return true;
}

bool MemoryKeeper::is_anything_moving() const {
  return std::ranges::any_of(order_, [this](const Member* member) {
    return member->is_runnable || member->is_mid_step || member->work->has_ended() ||
           member->read || member->mask || (member->wants_tower && !member->blocked_since) ||
           parts_.registry.is_loading(member->info().id());
  });
}

void MemoryKeeper::break_deadlock() {
  const auto is_blocked = [](const Member* member) { return member->blocked_since.has_value(); };
  if (std::ranges::none_of(order_, is_blocked) || is_anything_moving()) {
    deadlocked_since_.reset();
    return;
  }
  deadlocked_since_ = deadlocked_since_.value_or(Clock::now());
  const bool is_too_long = Clock::now() > *deadlocked_since_ + kLongestDeadlock;
  if (parts_.disk != nullptr && parts_.disk->is_writing()) {
    if (is_too_long) {
      parts_.disk->drop_writes();
      deadlocked_since_.reset();
    }
    return;
  }
  // One that has a state loses no work by going first.
  const auto has_state = std::ranges::find_if(order_, &Member::holds_state);
  Member& first = has_state != order_.end() ? **has_state : *order_.front();
  overdrawing_ = &first.generation();
  parts_.limit.refresh(Clock::duration());
  parts_.limit.begin_overdraft(parts_.limit.budget().used(MemoryUse::kRequests) +
                               StateSource::extra_bytes(first));
  const Claimant all{.member = &first,
                     .unloads = Demand::kAwaited,
                     .may_pause = [](const Member& /*other*/) { return true; }};
  lift_halt(first);
  serve(first, all);
  if (first.blocked_since && !std::exchange(first.is_frugal, true)) {
    if (first.holds_state()) {
      StateSource::pause(first);
    }
    serve(first, all);
  }
  if (first.blocked_since && is_too_long) {
    first.work->end(Ending::kOutOfMemory, "");
  }
}

}  // namespace egang
