#include "daemon/lenders/rt_lender.hpp"

#include <sched.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>
#include <cerrno>
#include <fstream>
#include <future>
#include <utility>
#include <vector>

#include "engine/gang/seating.hpp"
#include "shared/error.hpp"
#include "shared/unique_fd.hpp"

namespace egang {
namespace {

using namespace std::chrono_literals;

// A task that is pinned to a lent core waits this long, at most, for the worker's next breather.
constexpr std::chrono::nanoseconds kBreatherPeriod = 4ms;
// The kernel ends the process if a worker runs this long without one.
constexpr std::chrono::microseconds kRunawayLimit = 10s;

bool set_policy(pid_t thread, int policy) {
  const sched_param parameters{.sched_priority = sched_get_priority_min(policy)};
  return sched_setscheduler(thread, policy | SCHED_RESET_ON_FORK, &parameters) == 0;
}

std::string find_obstacle() {
  if (affinity_of(0).count() < 2) {
    return "only one CPU is usable, and it stays reserved";
  }
  const auto attempt = [] { return set_policy(0, SCHED_FIFO) ? 0 : errno; };
  if (const int cause = std::async(std::launch::async, attempt).get(); cause != 0) {
    return fmt::format("real-time priority needs CAP_SYS_NICE or RLIMIT_RTPRIO ({})",
                       errno_text(cause));
  }
  return {};
}

// The kernel stops real-time threads that pass their share, in the middle of a chunk and for tens
// of milliseconds. Breathers keep a worker just below it.
Breather plan_breather() {
  double runtime = -1;
  double period = 0;
  std::ifstream("/proc/sys/kernel/sched_rt_runtime_us") >> runtime;
  std::ifstream("/proc/sys/kernel/sched_rt_period_us") >> period;
  const double allowed = runtime > 0 && period > 0 ? runtime / period : 1;
  const double share = std::clamp(allowed - 0.01, 0.05, 0.97);
  return {.period = kBreatherPeriod,
          .length = std::chrono::duration_cast<std::chrono::nanoseconds>(kBreatherPeriod *
                                                                         (1 - share) / share)};
}

void bound_runaways() {
  rlimit limit{};
  getrlimit(RLIMIT_RTTIME, &limit);
  limit.rlim_cur = std::min<rlim_t>(limit.rlim_cur, kRunawayLimit.count());
  setrlimit(RLIMIT_RTTIME, &limit);
}

// An abstract socket's name needs no file and no privilege, and goes with its holder.
UniqueFd take_lock(const std::string& name) {
  UniqueFd lock(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  name.copy(address.sun_path + 1, sizeof address.sun_path - 1);
  if (bind(lock.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    return {};
  }
  return lock;
}

CpuSet only(size_t cpu) {
  return CpuSet().set(cpu);
}

class RtLoan final : public Loan {
 public:
  RtLoan(egang_region& region, Ownership held, const Seating& seating, UniqueFd lock)
      : Loan(region, held, seating), lock_(std::move(lock)) {}

  // Before the worker wakes, so that it takes its core at once.
  bool place(uint32_t slot, pid_t thread, const CpuSet& affinity) {
    const CpuSet seat = only(seating().lines[slot]);
    const int policy = sched_getscheduler(thread) & ~SCHED_RESET_ON_FORK;
    placed_.push_back({.thread = thread, .policy = policy, .affinity = affinity, .seat = seat});
    return set_affinity(thread, seat) &&
           (seating().tenures[slot] != Tenure::kLent || set_policy(thread, SCHED_FIFO));
  }

  void end() noexcept override {
    Loan::end();
    for (const Placed& worker : placed_) {
      set_policy(worker.thread, worker.policy);
      // An affinity that somebody else has set in the meantime stays.
      if (affinity_of(worker.thread) == worker.seat) {
        set_affinity(worker.thread, worker.affinity);
      }
    }
    placed_.clear();
    lock_ = {};
  }

 private:
  struct Placed {
    pid_t thread;
    int policy;
    CpuSet affinity;
    CpuSet seat;
  };

  std::vector<Placed> placed_;
  UniqueFd lock_;
};

}  // namespace

RtLender::RtLender(std::string lock_name)
    : lock_name_(std::move(lock_name)),
      obstacle_(find_obstacle()),
      topology_(machine_topology()),
      breather_(plan_breather()) {}

CpuSet RtLender::reserved() {
  const CpuSet usable = affinity_of(0);
  CpuSet first;
  for (size_t cpu = 0; cpu < usable.size() && first.none(); ++cpu) {
    first[cpu] = usable[cpu];
  }
  return first;
}

std::unique_ptr<Loan> RtLender::begin(const LoanRequest& request) {
  UniqueFd lock = take_lock(lock_name_);
  if (!lock) {
    return nullptr;
  }
  const std::vector<CpuSet> affinities = affinities_of(request.workers);
  CpuOffer offer{.lendable = cpus_of(topology_),
                 .reserved = reserved(),
                 .helper_tenure = Tenure::kShared,
                 .admission = request.admission};
  offer.lendable &= ~offer.reserved;
  Seating seating = seat_workers(topology_, offer, affinities);
  seating.breather = breather_;

  const std::optional<Ownership> held = gang_begin(*region_, 1, seating.lent());
  if (!held) {
    return nullptr;
  }
  bound_runaways();
  auto loan = std::make_unique<RtLoan>(*region_, *held, seating, std::move(lock));
  for (uint32_t slot = 0; slot < request.workers.size(); ++slot) {
    if ((seating.seated & slot_bit(slot)) != 0 &&
        !loan->place(slot, request.workers[slot], affinities[slot])) {
      loan->end();
      return nullptr;
    }
  }
  return loan;
}

}  // namespace egang
