#include <poll.h>
#include <sched.h>
#include <sys/resource.h>

#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <thread>

#include "bpf/loader/gate.hpp"
#include "bpf/loader/settings.hpp"
#include "daemon/lenders/nice_lender.hpp"
#include "daemon/lenders/rt_lender.hpp"
#include "daemon/lenders/scx_lender.hpp"
#include "engine/gang/gang.hpp"
#include "tests/support/checked_job.hpp"
#include "tests/support/paths.hpp"

namespace egang {
namespace {

using Catch::Matchers::ContainsSubstring;
using test::CheckedJob;

// The lock is this process's own, so that no daemon on the machine takes part.
template <typename Kind>
Gang gang_on(uint32_t threads) {
  std::vector<std::unique_ptr<Lender>> lenders;
  lenders.push_back(std::make_unique<Kind>("egang-test-" + std::to_string(getpid())));
  if (const std::string obstacle = lenders[0]->obstacle(); !obstacle.empty()) {
    SKIP(lenders[0]->name() << " cannot work here: " << obstacle);
  }
  return Gang({.threads = threads, .stall_limit = std::chrono::seconds(5)}, std::move(lenders));
}

int policy_of(pid_t thread) {
  return sched_getscheduler(thread) & ~SCHED_RESET_ON_FORK;
}

TEST_CASE("rt pins a worker at the lowest real-time priority, and only while it generates") {
  Gang gang = gang_on<RtLender>(1);
  pid_t worker = 0;
  int policy = -1;
  sched_param parameters{};
  CpuSet affinity;
  CheckedJob job({.goes_on = [&](uint32_t done) {
    worker = gettid();
    policy = policy_of(0);
    sched_getparam(0, &parameters);
    affinity = affinity_of(0);
    return done < 20;
  }});
  CHECK(gang.run(job).lend == "rt");
  CHECK(job.faults() == 0);
  CHECK(policy == SCHED_FIFO);
  CHECK(parameters.sched_priority == 1);
  CHECK(affinity.count() == 1);
  CHECK_FALSE(affinity[affinity_of(0)._Find_first()]);

  CHECK(policy_of(worker) == SCHED_OTHER);
  CHECK(affinity_of(worker) == affinity_of(0));
  rlimit runaway{};
  getrlimit(RLIMIT_RTTIME, &runaway);
  CHECK(runaway.rlim_cur != RLIM_INFINITY);
}

TEST_CASE("nice pins a worker with a higher weight, and only while it generates") {
  Gang gang = gang_on<NiceLender>(1);
  pid_t worker = 0;
  int nice = 0;
  int policy = -1;
  CpuSet affinity;
  CheckedJob job({.goes_on = [&](uint32_t done) {
    worker = gettid();
    nice = getpriority(PRIO_PROCESS, worker);
    policy = policy_of(0);
    affinity = affinity_of(0);
    return done < 20;
  }});
  CHECK(gang.run(job).lend == "nice");
  CHECK(job.faults() == 0);
  CHECK(nice == std::min(-10, getpriority(PRIO_PROCESS, 0)));
  CHECK(policy == SCHED_OTHER);
  CHECK(affinity.count() == 1);
  CHECK((affinity & gang.status().reserved).none());

  CHECK(getpriority(PRIO_PROCESS, worker) == getpriority(PRIO_PROCESS, 0));
  CHECK(affinity_of(worker) == affinity_of(0));
}

TEST_CASE("an rt worker leaves its core to pinned tasks every few milliseconds of work") {
  Gang gang = gang_on<RtLender>(1);
  rusage usage{};
  const auto cpu_ms = [&] {
    return (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1000 +
           (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1000;
  };
  CheckedJob job({.goes_on = [&](uint32_t) {
    getrusage(RUSAGE_THREAD, &usage);
    return cpu_ms() < 300;
  }});
  CHECK(gang.run(job).lend == "rt");
  CHECK(usage.ru_nvcsw >= 30);
}

TEST_CASE("of two gangs that use rt, the second runs un-ganged") {
  Gang first = gang_on<RtLender>(1);
  Gang second = gang_on<RtLender>(1);
  std::atomic<bool> first_ends = false;
  CheckedJob long_job({.goes_on = [&](uint32_t done) { return !first_ends && done < 1'000'000; }});
  std::jthread caller([&] { first.run(long_job); });
  while (long_job.steps() == 0) {
    std::this_thread::yield();
  }
  CheckedJob loser({.goes_on = [](uint32_t done) { return done < 5; }});
  CHECK(second.run(loser).lend == "none");
  first_ends = true;
  caller.join();
  CheckedJob winner({.goes_on = [](uint32_t done) { return done < 5; }});
  CHECK(second.run(winner).lend == "rt");
}

TEST_CASE("a scheduler with another ABI version is refused by name") {
  const test::TempDir folder;
  const Gate gate(folder.file("scheduler.sock"), getegid());
  const std::jthread loader([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      pollfd waiting{.fd = gate.fd(), .events = POLLIN};
      if (poll(&waiting, 1, 10) > 0) {
        gate.admit({.abi_version = 77}, STDERR_FILENO, STDERR_FILENO);
      }
    }
  });
  CHECK_THAT(ScxLender(folder.file("scheduler.sock")).obstacle(),
             ContainsSubstring("scx_egang has ABI version 77 and this program has ABI version 1"));
}

TEST_CASE("an absent scheduler is an obstacle, and the gang says so and runs without") {
  const test::TempDir folder;
  std::vector<std::unique_ptr<Lender>> lenders;
  lenders.push_back(std::make_unique<ScxLender>(folder.file("absent.sock")));
  Gang gang({.threads = 2}, std::move(lenders));
  CHECK(gang.status().lend == "none");
  CHECK_THAT(gang.status().reason,
             ContainsSubstring("no sched_ext") || ContainsSubstring("is not loaded"));
  CheckedJob job({.goes_on = [](uint32_t done) { return done < 5; }});
  CHECK(gang.run(job).steps == 5);
}

TEST_CASE("the scheduler's roles survive any CPU going offline") {
  Topology machine = synthetic_topology("package:2 core:2 pu:1");
  const auto with_role = [&](const SchedulerSettings& settings, egang_role role) {
    return format_cpu_list(cpus_with_role(make_config(settings, machine), role));
  };
  const SchedulerSettings reserving{.reserved = parse_cpu_list("2")};
  const SchedulerSettings splitting{.static_cpus = parse_cpu_list("1,3")};
  CHECK(with_role({}, EGANG_LENDABLE) == "1-3");
  CHECK(with_role({.reserved = CpuSet()}, EGANG_LENDABLE) == "0-3");
  CHECK(with_role(reserving, EGANG_RESERVED) == "2");
  CHECK(with_role(splitting, EGANG_GENERAL) == "0,2");

  machine = {machine[1], machine[3]};
  CHECK(with_role(reserving, EGANG_RESERVED) == "1");
  CHECK(with_role(splitting, EGANG_STATIC) == "3");
  CHECK_THROWS_WITH(check_settings(reserving, machine), ContainsSubstring("2 is not online"));
  CHECK_THROWS_WITH(check_settings(splitting, machine), ContainsSubstring("leaves no CPU"));
}

}  // namespace
}  // namespace egang
