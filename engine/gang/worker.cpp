#include "engine/gang/worker.hpp"

#include <sched.h>

#include <bit>
#include <thread>

namespace egang {
namespace {

using namespace std::chrono_literals;

// How long the first step waits for workers to ack. A worker that is later joins at the next step.
constexpr auto kPatienceForLent = 2ms;
constexpr auto kPatienceForOthers = 500us;
constexpr auto kPatienceBeforeLongStep = 8ms;

// How long a worker spins at a barrier before it sleeps. On a shared core the worker that it waits
// for may need this very CPU.
constexpr std::chrono::nanoseconds kSpinOnOwnCore = 20ms;
constexpr std::chrono::nanoseconds kSpinOnSharedCore = 300us;
constexpr uint32_t kSpinsPerClockRead = 64;

constexpr std::chrono::nanoseconds kContentionCheckPeriod = 1ms;

Clock::duration check_period(const Seating& seating, uint32_t slot) {
  return seating.tenures[slot] == Tenure::kShared ? kContentionCheckPeriod
                                                  : seating.breather.period;
}

}  // namespace

Worker::Worker(Segment& segment, uint32_t slot, WorkerMemory& memory)
    : segment_(segment),
      loan_(segment.loan()),
      line_(loan_.line(slot)),
      memory_(memory),
      slot_(slot),
      tenure_(loan_.seating().tenures[slot]),
      check_period_(check_period(loan_.seating(), slot)) {}

void Worker::serve() {
  if (segment_.is_over() || !(segment_.is_wanted(slot_) || segment_.is_lost())) {
    return;
  }
  next_check_ = Clock::now() + check_period_;
  if (tenure_ == Tenure::kShared) {
    meter_.restart();
    if (memory_.ledger.is_in_debt()) {
      next_check_ = Clock::now();
    }
  }
  if (!joined_ && !join()) {
    return;
  }
  while (!segment_.is_over()) {
    const Opening opening = segment_.board().current();
    const bool lost = segment_.is_lost();
    if (needs_a_pause()) {
      pause();
    } else if (opening != drained_ && learn_membership(opening)) {
      work_on(opening);
    } else if (segment_.is_wanted(slot_) || lost) {
      wait_for_wave_after(opening, lost);
    } else {
      return;
    }
  }
}

bool Worker::join() {
  loan_.take_seat(slot_);
  while (!is_granted(line_, loan_.held().epoch) && !segment_.is_lost()) {
    if (segment_.is_over()) {
      return false;
    }
    pause();
  }
  loan_.note(ProtocolPoint::kGranted, slot_);
  // I5: resync, and only then ack. In the other order a latch could count on this worker for the
  // very step that it then skips. For the same reason, a worker resyncs only once in an epoch.
  first_step_ = segment_.board().current().step() + 1;
  joined_ = true;
  loan_.note(ProtocolPoint::kResynced, slot_);
  if (!segment_.is_lost()) {
    ack(line_, loan_.held().epoch);
    loan_.note(ProtocolPoint::kAcked, slot_);
  }
  if (segment_.arrive(slot_)) {
    segment_.call_helpers();
    wait_for_the_others();
    segment_.start_step(slot_);
  }
  return true;
}

// The first step is often a whole prompt, and worth a short wait for a full gang.
void Worker::wait_for_the_others() {
  const Seating& seating = loan_.seating();
  const SlotMask lent = seating.lent();
  const bool is_long = segment_.starts_long();
  const Clock::time_point start = Clock::now();
  while (true) {
    const Clock::duration waited = Clock::now() - start;
    const SlotMask awaited = is_long                       ? segment_.wanted()
                             : waited < kPatienceForOthers ? seating.seated
                                                           : lent;
    if (segment_.have_arrived(awaited) ||
        waited > (is_long ? kPatienceBeforeLongStep : kPatienceForLent)) {
      return;
    }
    relax_cpu();
  }
}

// Returns whether this worker may claim the wave's chunks.
bool Worker::learn_membership(Opening opening) {
  if (opening.step() == 0) {
    return false;
  }
  if (segment_.is_lost()) {
    return true;
  }
  if (opening.step() < first_step_) {
    return false;
  }
  if (opening.step() != latched_step_) {
    const std::optional<SlotMask> mask = read_latch(loan_.region(), opening.step());
    if (!mask) {
      return false;
    }
    mask_ = *mask;
    latched_step_ = opening.step();
    loan_.note(ProtocolPoint::kLatchRead, slot_);
  }
  return (mask_ & slot_bit(slot_)) != 0;
}

// Drains the worker's own lane and then steals from the others in turn.
void Worker::work_on(Opening opening) {
  WaveBoard& board = segment_.board();
  const uint32_t own_lane = std::popcount(mask_ & first_slots(slot_));
  for (uint32_t turn = 0; turn < opening.lanes(); ++turn) {
    const uint32_t lane = (own_lane + turn) % opening.lanes();
    uint32_t finished = 0;
    bool pausing = false;
    while (!pausing) {
      const std::optional<uint32_t> index = board.claim(opening, lane);
      if (!index) {
        break;
      }
      loan_.note(ProtocolPoint::kClaimed, slot_);
      const Wave& wave = segment_.wave(opening);
      wave.run(wave.context, {.index = *index, .slot = slot_, .first = touched_ != opening});
      touched_ = opening;
      segment_.count_chunk(slot_);
      ++finished;
      pausing = needs_a_pause();
    }
    // Reporting once for each lane keeps the counter's cache line quiet. A worker always reports
    // before it pauses, so that the barrier does not wait for it.
    if (finished > 0 && board.finish(opening, finished)) {
      loan_.note(ProtocolPoint::kFinished, slot_);
      segment_.open_next_wave(opening, slot_);
      break;
    }
    if (pausing) {
      return;
    }
  }
  drained_ = opening;
}

void Worker::wait_for_wave_after(Opening opening, bool was_lost) {
  const auto has_news = [&] {
    return segment_.board().current() != opening || segment_.is_over() ||
           segment_.is_lost() != was_lost;
  };
  const auto limit = tenure_ == Tenure::kShared ? kSpinOnSharedCore : kSpinOnOwnCore;
  std::optional<Clock::time_point> deadline;
  for (uint32_t spins = 1; !has_news(); ++spins) {
    if (is_recalled()) {
      return;
    }
    relax_cpu();
    if (spins % kSpinsPerClockRead != 0) {
      continue;
    }
    const Clock::time_point now = Clock::now();
    if (!deadline) {
      deadline = now + limit;
    } else if (now > *deadline) {
      book_time();
      const uint32_t heard = segment_.bell(slot_).listen();
      segment_.set_dozing(slot_, true);
      if (!has_news()) {
        segment_.bell(slot_).wait(heard);
      }
      segment_.set_dozing(slot_, false);
      if (tenure_ == Tenure::kShared) {
        meter_.restart();
      }
      return;
    }
  }
}

bool Worker::is_recalled() const {
  return egang::is_recalled(line_) && !segment_.is_lost();
}

bool Worker::check_is_due() const {
  return check_period_.count() != 0 && Clock::now() >= next_check_;
}

bool Worker::needs_a_pause() const {
  return is_recalled() || check_is_due();
}

// The worker holds no chunk here, so the others go on without it.
void Worker::pause() {
  if (!joined_ || is_recalled()) {
    // The yield hands the core to the scheduler, and returns when the core is ours again.
    sched_yield();
    if (!loan_holds(loan_.region(), loan_.held())) {
      segment_.lose();
    }
    return;
  }
  if (!check_is_due()) {
    return;
  }
  if (tenure_ != Tenure::kShared) {
    std::this_thread::sleep_for(
        memory_.breathers.next_length(loan_.seating().breather, Clock::now(), thread_cpu_time()));
  } else {
    book_time();
    if (memory_.ledger.is_in_debt()) {
      retreat();
    }
  }
  next_check_ = Clock::now() + check_period_;
}

// Stays out until this CPU proves free, or until the gang cannot do without this worker.
void Worker::retreat() {
  Bell& bell = segment_.bell(slot_);
  segment_.set_retreat(slot_, true);
  while (true) {
    const uint32_t heard = bell.listen();
    if (segment_.is_over() || segment_.is_lost() || segment_.is_indispensable(slot_)) {
      break;
    }
    const Clock::duration left = memory_.retreat_until - Clock::now();
    if (left.count() > 0) {
      bell.wait_for(heard, left);
    } else if (meter_.finds_cpu_free()) {
      memory_.ledger.forgive();
      break;
    } else {
      memory_.retreat_until = Clock::now() + memory_.ledger.next_retreat();
    }
  }
  segment_.set_retreat(slot_, false);
  meter_.restart();
}

void Worker::book_time() {
  if (tenure_ == Tenure::kShared) {
    const PreemptionMeter::Reading reading = meter_.read();
    memory_.ledger.record(reading.worked, reading.preempted,
                          std::popcount(mask_ & ~slot_bit(slot_)));
  }
}

}  // namespace egang
