#pragma once

#include <cstdint>

#include "engine/gang/breather.hpp"
#include "engine/gang/contention.hpp"
#include "engine/gang/segment.hpp"

namespace egang {

// What a worker's thread remembers from one segment to the next.
struct WorkerMemory {
  BreatherAccount breathers;
  ContentionLedger ledger;
  Clock::time_point retreat_until;
};

// One worker's part in one segment.
class Worker {
 public:
  Worker(Segment& segment, uint32_t slot, WorkerMemory& memory);

  // Returns when the segment is over, or when the worker is not wanted for now. Call it again each
  // time the worker's bell rings.
  void serve();

 private:
  bool join();
  void wait_for_the_others();
  bool learn_membership(Opening opening);
  void work_on(Opening opening);
  void wait_for_wave_after(Opening opening, bool was_lost);

  bool is_recalled() const;
  bool check_is_due() const;
  bool needs_a_pause() const;
  void pause();
  void retreat();
  void book_time();

  Segment& segment_;
  Loan& loan_;
  egang_cpu_line& line_;
  WorkerMemory& memory_;
  uint32_t slot_;
  Tenure tenure_;

  bool joined_ = false;
  uint32_t first_step_ = 0;
  uint32_t latched_step_ = 0;
  SlotMask mask_ = 0;
  Opening drained_;  // the last wave that had nothing left for this worker
  Opening touched_;  // the last wave of which it ran a chunk

  PreemptionMeter meter_;
  Clock::duration check_period_;
  Clock::time_point next_check_;
};

}  // namespace egang
