#include "bpf/loader/service.hpp"

#include <poll.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdio>
#include <vector>

#include "bpf/loader/gate.hpp"
#include "bpf/loader/scheduler.hpp"
#include "shared/utilities/accounts.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/sched_ext.hpp"
#include "shared/utilities/signals.hpp"

namespace egang {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr const char* kDefaultGroup = "egang";
constexpr std::chrono::seconds kLongestBackOff = 64s;

constexpr std::array<const char*, EGANG_COUNTERS> kCounterNames{
    "idle_wakeups", "queued", "preemptions", "promotions", "loans",     "grants", "displaced",
    "recalls",      "forced", "reclaims",    "worker_ns",  "throttled", "moved",  "balanced"};

template <typename... Arguments>
void say(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  print_notice("scx_egang: {}", fmt::format(format, std::forward<Arguments>(arguments)...));
}

void check_machine() {
  if (!kernel_has_sched_ext()) {
    throw Error(
        "this kernel has no sched_ext, which needs Linux 6.12 or later built with "
        "CONFIG_SCHED_CLASS_EXT. egangd runs without it; `egang doctor` says how");
  }
  if (const std::string obstacle = isolation_obstacle(); !obstacle.empty()) {
    throw Error("{}", obstacle);
  }
  if (geteuid() != 0) {
    throw Error("loading a scheduler needs root. Run it with sudo");
  }
  if (const std::string other = loaded_scheduler(); !other.empty()) {
    throw Error("the scheduler \"{}\" is loaded already. Stop it first", other);
  }
}

struct Borrowers {
  gid_t group;
  std::string description;
};

Borrowers find_borrowers(const std::optional<std::string>& asked) {
  const std::string name = asked.value_or(kDefaultGroup);
  if (const std::optional<gid_t> group = find_group(name)) {
    return {.group = *group, .description = "root and the group " + name};
  }
  if (asked) {
    throw Error("there is no group named \"{}\"", name);
  }
  return {.group = 0, .description = "root alone, as there is no group egang (see --group)"};
}

void announce(const egang_config& config, const Borrowers& borrowers) {
  const auto list = [&](egang_role role) { return format_cpu_list(cpus_with_role(config, role)); };
  if (config.static_cpus > 0) {
    say("loaded. Static CPUs: {}. Borrowers: {}", list(EGANG_STATIC), borrowers.description);
  } else {
    say("loaded. Reserved CPUs: {}. Lendable: {}. Borrowers: {}", list(EGANG_RESERVED),
        list(EGANG_LENDABLE), borrowers.description);
  }
}

void print_stats(const Counters& counters) {
  std::string line;
  for (size_t index = 0; index < counters.size(); ++index) {
    line += fmt::format("{}{}={}", index == 0 ? "" : " ", kCounterNames[index], counters[index]);
  }
  std::puts(line.c_str());
  std::fflush(stdout);
}

// Returns when a signal comes or the kernel ejects the scheduler.
void serve(const Scheduler& scheduler, const Gate& gate, const UniqueFd& signals,
           std::chrono::milliseconds stats_period) {
  egang_greeting greeting{.abi_version = EGANG_ABI_VERSION};
  for (uint32_t cpu = 0; cpu < scheduler.config().cpus; ++cpu) {
    greeting.roles[cpu] = scheduler.config().cpu[cpu].role;
  }
  std::array<pollfd, 3> watched{{{.fd = signals.get(), .events = POLLIN},
                                 {.fd = scheduler.exit_fd(), .events = POLLIN},
                                 {.fd = gate.fd(), .events = POLLIN}}};
  Clock::time_point next_stats = Clock::now() + stats_period;
  while (watched[0].revents == 0 && watched[1].revents == 0) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(next_stats - Clock::now());
    const bool wants_stats = stats_period > 0ms;
    if (wants_stats && left <= 0ms) {
      print_stats(scheduler.counters());
      next_stats = Clock::now() + stats_period;
    } else if (poll(watched.data(), watched.size(),
                    wants_stats ? static_cast<int>(left.count()) : -1) > 0 &&
               watched[2].revents != 0) {
      gate.admit(greeting, scheduler.region_fd(), scheduler.call_fd());
    }
  }
}

SchedulerExit run_once(const ServiceOptions& options, const Borrowers& borrowers,
                       const UniqueFd& signals) {
  Scheduler scheduler(options.scheduler);
  announce(scheduler.config(), borrowers);
  serve(scheduler, Gate(EGANG_SCHEDULER_SOCKET, borrowers.group), signals, options.stats_period);
  if (options.stats_period > 0ms) {
    print_stats(scheduler.counters());
  }
  return scheduler.unload();
}

}  // namespace

void run_service(const ServiceOptions& options) {
  check_machine();
  check_settings(options.scheduler, machine_topology());
  const Borrowers borrowers = find_borrowers(options.group);
  const UniqueFd signals = take_signals({SIGINT, SIGTERM, SIGHUP});
  // The machine's scheduler must not end because a reader of its statistics did.
  std::signal(SIGPIPE, SIG_IGN);
  std::chrono::seconds back_off = 0s;
  while (true) {
    const SchedulerExit exit = run_once(options, borrowers, signals);
    // Any user can choose the name of a task in it.
    std::fputs(printable(exit.dump, Layout::kKeep).c_str(), stderr);
    // An error that comes at once would come again. A later one may be the machine's own trouble:
    // the kernel ejects any scheduler when it sees an RCU stall or a lockup.
    if (exit.cause == SchedulerExit::Cause::kError && exit.lifetime < 1s) {
      throw Error("the kernel ejected the scheduler: {}", exit.reason);
    }
    say("unloaded: {}", exit.reason);
    if (exit.cause == SchedulerExit::Cause::kAsked) {
      return;
    }
    // CPUs tend to come and go in groups.
    std::chrono::milliseconds pause = 200ms;
    if (exit.cause == SchedulerExit::Cause::kStall) {
      say("a real-time task that never sleeps is the usual cause");
    }
    if (exit.cause != SchedulerExit::Cause::kHotplug) {
      const bool again = exit.lifetime < kLongestBackOff + options.scheduler.watchdog;
      back_off = again ? std::clamp(back_off * 2, 1s, kLongestBackOff) : 1s;
      pause = back_off;
      say("loading again in {} s", back_off.count());
    }
    if (!await_input(-1, signals.get(), pause)) {
      return;
    }
  }
}

}  // namespace egang
