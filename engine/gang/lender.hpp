// Where a gang's cores come from.
#pragma once

#include <sys/types.h>

#include <array>
#include <chrono>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "engine/gang/wave.hpp"
#include "shared/contract/protocol.hpp"
#include "shared/utilities/cpu_set.hpp"

namespace egang {

static_assert(kMaxWorkers == EGANG_MAX_SLOTS);

// How firmly a worker holds its core.
enum class Tenure : uint8_t {
  kLent,    // the core is ours until the loan ends, except for recalls and breathers
  kHelper,  // the core is ours until a tenant wants it, and the scheduler then recalls it
  kShared,  // the kernel takes the core without warning, so the worker watches for contention
};

// A pause between chunks that a worker on a lent core takes unasked.
struct Breather {
  std::chrono::nanoseconds period{0};  // 0: never
  std::chrono::nanoseconds length{0};  // for a worker that has no other rest
};

struct Seating {
  SlotMask seated = 0;
  // The seats that a step requests unless it is told otherwise.
  SlotMask preferred = 0;
  // Each seated slot's line in the region, which is the CPU's number if the slot has a CPU.
  std::array<uint16_t, kMaxWorkers> lines{};
  std::array<Tenure, kMaxWorkers> tenures{};
  Breather breather;

  SlotMask lent() const {
    SlotMask slots = 0;
    for (uint32_t slot = 0; slot < kMaxWorkers; ++slot) {
      slots |= tenures[slot] == Tenure::kLent ? slot_bit(slot) : 0;
    }
    return slots & seated;
  }
};

// The points of the protocol at which a worker may be held up for any length of time.
enum class ProtocolPoint : uint8_t {
  kGranted,
  kResynced,
  kAcked,
  kLatched,
  kLatchRead,
  kClaimed,
  kFinished
};

// The cores of one epoch, from gang_begin to gang_end. A late worker may keep the object longer.
class Loan {
 public:
  Loan(egang_region& region, Ownership held, const Seating& seating)
      : region_(region), held_(held), seating_(seating) {}
  Loan(const Loan&) = delete;
  Loan& operator=(const Loan&) = delete;
  virtual ~Loan() = default;

  egang_region& region() const { return region_; }
  Ownership held() const { return held_; }
  const Seating& seating() const { return seating_; }
  egang_cpu_line& line(uint32_t slot) const { return region_.cpus[seating_.lines[slot]]; }

  // The slot's own worker calls this, and then waits for its grant.
  virtual void take_seat(uint32_t slot) noexcept { grant(line(slot), held_.epoch); }

  // The slot's worker has just passed this point. Tests stall it here.
  virtual void note(ProtocolPoint /*point*/, uint32_t /*slot*/) noexcept {}

  // The thread that began the loan calls it now and then, while the loan lasts. Returns whether the
  // loan is still worth having.
  virtual bool review() { return true; }

  // Gives the cores back. The thread that began the loan calls it, once or more.
  virtual void end() noexcept { gang_end(region_, held_); }

 private:
  egang_region& region_;
  Ownership held_;
  Seating seating_;
};

constexpr uint32_t kFullTrust = 4;

// Which cores a loan may seat workers on. A core with no seat is never granted, and never acks.
struct Admission {
  // From 1 to kFullTrust. It admits that many quarters of the lendable cores, rounded up.
  uint32_t trust = kFullTrust;
  bool helpers = true;

  bool operator==(const Admission&) const = default;
};

struct LoanRequest {
  // Each slot's thread.
  std::span<const pid_t> workers;
  Admission admission{};
};

// A lender must outlive its loans.
class Lender {
 public:
  virtual ~Lender() = default;

  virtual std::string_view name() const = 0;

  // Why it cannot work now, in a few words, or nothing if it can. Safe from any thread.
  virtual std::string obstacle() = 0;

  // Whether its workers' time counts against cgroup quotas, beside that of other processes.
  virtual bool is_charged() const { return true; }

  // The CPUs that it never lends. Safe from any thread.
  virtual CpuSet reserved() { return {}; }

  // Each worker calls this as it starts, so that its first loan is as quick as any.
  virtual void enrol(uint32_t /*slot*/) noexcept {}

  // Returns null if another gang owns the cores or there is none to lend. The caller then runs
  // un-ganged.
  virtual std::unique_ptr<Loan> begin(const LoanRequest& request) = 0;
};

}  // namespace egang
