#include "engine/gang/segment.hpp"

#include <sched.h>

#include <algorithm>
#include <bit>
#include <utility>

namespace egang {
namespace {

void set_bit(std::atomic<SlotMask>& mask, uint32_t slot, bool value) {
  if (value) {
    mask.fetch_or(slot_bit(slot));
  } else {
    mask.fetch_and(~slot_bit(slot));
  }
}

}  // namespace

Segment::Segment(std::shared_ptr<Loan> loan, SegmentTask task, std::span<Bell> bells)
    : loan_(std::move(loan)), task_(task), bells_(bells), closed_at_(Clock::now()) {
  const SlotMask first =
      is_steered() ? task_.steering.first_request(task_.job.pace()) : requested();
  wanted_.store(first != 0 ? first : loan_->seating().preferred);
}

void Segment::call_workers() {
  ring(starters());
}

void Segment::call_helpers() {
  ring(wanted_.load() & ~starters());
}

// A step that was latched to helpers alone would stop whenever tenants wanted their CPUs.
SlotMask Segment::starters() const {
  const SlotMask wanted = wanted_.load();
  const SlotMask lent = loan_->seating().lent() & wanted;
  return lent != 0 ? lent : wanted;
}

bool Segment::wait_for(std::chrono::nanoseconds limit) {
  const uint32_t heard = over_.listen();
  if (!is_over()) {
    over_.wait_for(heard, limit);
  }
  return is_over();
}

uint64_t Segment::progress() const {
  uint64_t chunks = 0;
  for (const Counter& counter : counters_) {
    chunks += counter.chunks.load(std::memory_order_relaxed);
  }
  return chunks;
}

Clock::time_point Segment::last_lent_arrival() const {
  Clock::time_point last;
  for (uint32_t slot = 0; slot < kMaxWorkers; ++slot) {
    if (loan_->seating().tenures[slot] == Tenure::kLent) {
      last = std::max(last, counters_[slot].arrived.load(std::memory_order_relaxed));
    }
  }
  return last;
}

std::optional<std::chrono::nanoseconds> Segment::return_time() const {
  std::optional<std::chrono::nanoseconds> longest;
  for (uint32_t slot = 0; slot < kMaxWorkers && job_ended(); ++slot) {
    if ((latched_.load() & slot_bit(slot)) == 0 ||
        loan_->seating().tenures[slot] != Tenure::kLent) {
      continue;
    }
    const Clock::time_point returned(
        std::chrono::nanoseconds(word(loan_->line(slot).returned_ns).load()));
    if (returned < closed_at_) {
      return std::nullopt;
    }
    longest = std::max(longest, std::optional(returned - closed_at_));
  }
  return longest;
}

std::vector<SeatTrace> Segment::trace_seats() const {
  const Seating& seating = loan_->seating();
  std::vector<SeatTrace> seats;
  for (SlotMask rest = seating.seated; rest != 0; rest &= rest - 1) {
    const uint32_t slot = std::countr_zero(rest);
    const Clock::time_point acked = counters_[slot].arrived.load(std::memory_order_relaxed);
    seats.push_back({.slot = slot,
                     .cpu = seating.lent() != 0 ? std::optional(seating.lines[slot]) : std::nullopt,
                     .tenure = seating.tenures[slot],
                     .acked = acked != Clock::time_point() ? std::optional(acked) : std::nullopt});
  }
  return seats;
}

void Segment::lose() {
  if (lost_.exchange(true)) {
    return;
  }
  State calling = State::kCalling;
  if (state_.compare_exchange_strong(calling, State::kCutShort)) {
    over_.ring();
  }
  ring(loan_->seating().seated);
}

bool Segment::arrive(uint32_t slot) {
  counters_[slot].arrived.store(Clock::now(), std::memory_order_relaxed);
  set_bit(arrived_, slot, true);
  State calling = State::kCalling;
  return (starters() & slot_bit(slot)) != 0 &&
         state_.compare_exchange_strong(calling, State::kRunning);
}

void Segment::count_chunk(uint32_t slot) {
  std::atomic<uint64_t>& chunks = counters_[slot].chunks;
  chunks.store(chunks.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
}

void Segment::open_next_wave(Opening done, uint32_t slot) {
  const uint32_t next = done.wave() + 1;
  if (next == waves_.size()) {
    start_step(slot);
  } else if (task_.job.drops_step()) {
    task_.steering.drop_step();
    start_step(slot);
  } else {
    open({done.step(), done.lanes(), next, waves_[next].chunks});
  }
}

// I1: the only place where membership changes.
void Segment::start_step(uint32_t slot) {
  const Clock::time_point now = Clock::now();
  task_.steering.end_step(now);
  const uint32_t step = board_.current().step() + 1;
  const bool is_late = step > 1 && now >= task_.until;
  if (leaving_.load() || is_late || is_lost() || step == Opening::kMaxStep) {
    close(State::kCutShort);
    return;
  }
  waves_ = task_.job.next_step();
  if (waves_.empty()) {
    close(State::kJobEnded);
    return;
  }

  const SlotMask wanted =
      is_steered() ? task_.steering.begin_step(task_.job.pace(), now) : requested();
  SlotMask mask = slot_bit(slot);
  // The latch of a lost loan may be the next owner's by now.
  if (loan_holds(loan_->region(), loan_->held())) {
    // A retreat is over in milliseconds, and the worker can then take chunks of a long step.
    const SlotMask at_work = wanted & ~retreating_.load();
    const LatchRequest request{
        .step = step,
        .requested = at_work != 0 && task_.job.pace().is_long ? wanted : at_work,
        .fallback_slot = slot};
    mask = publish_latch(loan_->region(), loan_->held().epoch, request, loan_->seating().lines);
  } else {
    lose();
  }
  loan_->note(ProtocolPoint::kLatched, slot);
  task_.steering.note_latch(mask);
  task_.log.add(mask, loan_->seating().lent());

  // Pairs with is_indispensable: either the worker sees this latch, or we see its retreat.
  latched_.store(mask);
  SlotMask to_wake = (mask & ~retreating_.load()) == 0 ? mask : 0;
  if (const SlotMask before = wanted_.load(); before != (wanted | mask)) {
    wanted_.store(wanted | mask);
    to_wake |= (wanted | mask) & ~before;
  }
  open({step, static_cast<uint32_t>(std::popcount(mask)), 0, waves_[0].chunks});
  ring(to_wake & ~slot_bit(slot));
}

void Segment::set_dozing(uint32_t slot, bool dozing) {
  set_bit(dozing_, slot, dozing);
}

void Segment::set_retreat(uint32_t slot, bool retreating) {
  set_bit(retreating_, slot, retreating);
}

bool Segment::is_indispensable(uint32_t slot) const {
  const SlotMask latched = latched_.load();
  return (latched & slot_bit(slot)) != 0 && (latched & ~retreating_.load()) == 0;
}

bool Segment::is_steered() const {
  return !task_.options.request && task_.job.pace().work > 0;
}

SlotMask Segment::requested() const {
  const Seating& seating = loan_->seating();
  if (task_.options.request) {
    return seating.seated & task_.options.request(task_.log.steps());
  }
  return seating.preferred;
}

void Segment::open(Opening opening) {
  board_.open(opening);
  // Pairs with set_dozing: either the worker sees this wave, or we see it doze.
  if (dozing_.load() != 0) {
    ring(dozing_.exchange(0));
  }
}

void Segment::close(State state) {
  closed_at_ = Clock::now();
  state_.store(state);
  over_.ring();
}

// A worker seated on the waker's own CPU takes that CPU at once, so it is rung last.
void Segment::ring(SlotMask slots) {
  if (slots == 0) {
    return;
  }
  const int own_cpu = sched_getcpu();
  Bell* last = nullptr;
  for (; slots != 0; slots &= slots - 1) {
    const int slot = std::countr_zero(slots);
    if (loan_->seating().lines[slot] == own_cpu) {
      last = &bells_[slot];
    } else {
      bells_[slot].ring();
    }
  }
  if (last != nullptr) {
    last->ring();
  }
}

}  // namespace egang
