#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/gang/lender.hpp"
#include "engine/gang/trace.hpp"
#include "engine/gang/wave.hpp"
#include "shared/utilities/cpu_quota.hpp"

namespace egang {

class Steering;

struct GangOptions {
  // The most workers, up to kMaxWorkers. With 0 the gang takes one for each physical core inside
  // the cpuset. A CPU quota may leave fewer of them at work.
  uint32_t threads = 0;
  // A loan on which no chunk finishes for this long is given back, and no lender is used for a
  // while.
  std::chrono::milliseconds stall_limit{500};
  std::function<std::vector<CpuLimit>()> read_limits = [] { return cpu_limits(); };
};

struct JobOptions {
  // Chooses the requested set of slots for the step with this index, counted from 0. It takes the
  // width controller's place, runs on the step's path, and may be asked twice about one step.
  std::function<uint32_t(uint32_t step)> request;
  Admission admission{};
  // The most steps to record in JobReport::trace. With 0 there is no trace.
  uint32_t traced_steps = 0;
  // Learns the best width for one kind of work. With none, the gang uses one of its own.
  std::shared_ptr<Steering> steering{};
  // Called on the caller's thread every 50 ms or so. No step waits for it.
  std::function<void()> on_watch{};
};

struct JobReport {
  std::string lend;    // the lender that served its last step: "scx", "nice", "rt" or "none"
  uint32_t masks = 0;  // how many distinct participant sets were latched
  uint32_t width = 0;  // the size of the widest one
  uint32_t steps = 0;
  // More than 1 if its batch or its lender changed, it lost its cores, or a quota made it pause.
  uint32_t loans = 0;
  // From asking for the first loan until the last of its lent cores acked. 0 with no lent core.
  std::chrono::nanoseconds borrow_time{0};
  uint32_t borrowed = 0;  // the most lent cores that one step had
  // From asking for the first loan until the last step was done.
  std::chrono::nanoseconds duration{0};
  std::optional<Trace> trace{};
};

struct GangStatus {
  std::string lend;    // the lender that the next job would use
  std::string reason;  // one line: why that one, and why none before it
  uint32_t threads = 0;
  bool active = false;
  // From the last job's end until a tenant had run on each of its lent cores. Only the
  // scheduler can tell, and only where tenants came.
  std::optional<std::chrono::nanoseconds> return_time;
  // The workers that the width controller last chose, or 0 before it has.
  uint32_t prefill_width = 0;
  uint32_t decode_width = 0;
  // While it is active: the workers of the open step.
  std::vector<SeatTrace> working{};
  CpuSet reserved{};  // the CPUs that the lender never lends
  // The tightest quota of its cgroups, in CPUs, and whether that is what holds it back.
  std::optional<double> cpu_quota{};
  bool quota_limited = false;
};

struct WorkerStatus {
  pid_t thread;
  Tenure tenure;  // in the latest loan
  std::chrono::nanoseconds cpu_time;
};

// Worker threads that run one job at a time on borrowed cores, and sleep in between.
class Gang {
 public:
  // Each job uses the first of the lenders that works, and shares cores if none does.
  explicit Gang(GangOptions options, std::vector<std::unique_ptr<Lender>> lenders = {});
  Gang(const Gang&) = delete;
  Gang& operator=(const Gang&) = delete;
  ~Gang();

  // Runs one job and blocks until the job ends. One thread calls it at a time.
  JobReport run(Job& job, const JobOptions& options = {});

  // Every Chunk::slot is below this.
  uint32_t slots() const;

  // These are safe from any thread.
  GangStatus status() const;
  std::vector<WorkerStatus> workers() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace egang
