// The part of a job that runs on one loan. Most jobs are one segment; when a loan is
// lost or a better lender appears, the job goes on in the next, from a step boundary.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "engine/gang/bell.hpp"
#include "engine/gang/gang.hpp"
#include "engine/gang/lender.hpp"
#include "engine/gang/steering.hpp"
#include "engine/gang/step_log.hpp"
#include "engine/gang/wave_board.hpp"

namespace egang {

// Used only at a step boundary, so never once the segment is over.
struct SegmentTask {
  Job& job;
  const JobOptions& options;
  StepLog& log;
  Steering& steering;
  // No step but the first starts after this.
  Clock::time_point until = Clock::time_point::max();
};

// A worker that comes late keeps its segment alive, and so can never touch a later one.
class Segment {
 public:
  Segment(std::shared_ptr<Loan> loan, SegmentTask task, std::span<Bell> bells);

  Loan& loan() const { return *loan_; }
  bool is_over() const { return state_.load() >= State::kCutShort; }
  bool is_lost() const { return lost_.load(); }

  // For the thread that runs the job.

  void call_workers();
  // Returns whether the segment is over.
  bool wait_for(std::chrono::nanoseconds limit);
  bool job_ended() const { return state_.load() == State::kJobEnded; }
  // Changes whenever a chunk finishes.
  uint64_t progress() const;
  // When the last worker on a lent core acked, or the clock's start if none has.
  Clock::time_point last_lent_arrival() const;
  // From the segment's end until a tenant had run on each lent core, if the scheduler has seen
  // that.
  std::optional<std::chrono::nanoseconds> return_time() const;
  std::vector<SeatTrace> trace_seats() const;
  SlotMask latched() const { return latched_.load(); }
  // Once it is over.
  Clock::time_point closed_at() const { return closed_at_; }
  // Ends the segment at the next step boundary.
  void cut_short() { leaving_.store(true); }
  // As cut_short, where the region no longer counts: any worker may finish the open step.
  void lose();

  // For workers.

  WaveBoard& board() { return board_; }
  Bell& bell(uint32_t slot) const { return bells_[slot]; }
  bool starts_long() const { return task_.job.pace().is_long; }
  SlotMask wanted() const { return wanted_.load(); }
  bool is_wanted(uint32_t slot) const { return (wanted_.load() & slot_bit(slot)) != 0; }
  // Follows the worker's ack. Returns true to the one worker that is to start the first step.
  bool arrive(uint32_t slot);
  // By that worker, so that the lent cores never wait for a helper to be woken.
  void call_helpers();
  bool have_arrived(SlotMask slots) const {
    return (slots & wanted_.load() & ~arrived_.load()) == 0;
  }
  // Only valid while the caller holds one of the wave's chunks.
  const Wave& wave(Opening opening) const { return waves_[opening.wave()]; }
  void count_chunk(uint32_t slot);
  // By the worker that completed this wave.
  void open_next_wave(Opening done, uint32_t slot);
  void start_step(uint32_t slot);
  // A dozing worker's bell rings when the next wave opens.
  void set_dozing(uint32_t slot, bool dozing);
  // A worker in retreat is not requested. The last one at work may not retreat, and is rung back.
  void set_retreat(uint32_t slot, bool retreating);
  bool is_indispensable(uint32_t slot) const;

 private:
  enum class State : uint8_t { kCalling, kRunning, kCutShort, kJobEnded };

  struct alignas(EGANG_CACHE_LINE) Counter {
    std::atomic<uint64_t> chunks{0};
    std::atomic<Clock::time_point> arrived{};
  };

  SlotMask starters() const;
  bool is_steered() const;
  // For a step that is not steered.
  SlotMask requested() const;
  void open(Opening opening);
  void close(State state);
  void ring(SlotMask slots);

  WaveBoard board_;
  std::array<Counter, kMaxWorkers> counters_;
  Bell over_;

  // Workers poll these, and they seldom change.
  std::shared_ptr<Loan> loan_;
  SegmentTask task_;
  std::span<Bell> bells_;
  std::atomic<State> state_{State::kCalling};
  std::atomic<bool> leaving_{false};
  std::atomic<bool> lost_{false};
  std::atomic<SlotMask> wanted_{0};
  std::atomic<SlotMask> arrived_{0};
  std::atomic<SlotMask> dozing_{0};
  std::atomic<SlotMask> retreating_{0};

  // Written at each step boundary.
  alignas(EGANG_CACHE_LINE) std::span<const Wave> waves_;
  std::atomic<SlotMask> latched_{0};
  Clock::time_point closed_at_;
};

}  // namespace egang
