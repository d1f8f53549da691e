#include <unistd.h>

#include <chrono>
#include <csignal>
#include <map>
#include <memory>

#include "daemon/commands/commands.hpp"
#include "daemon/commands/daemon_status.hpp"
#include "daemon/commands/single_keys.hpp"
#include "daemon/commands/terminal.hpp"
#include "daemon/http/unix_socket.hpp"
#include "daemon/options/common_options.hpp"
#include "shared/utilities/cpu_set.hpp"
#include "shared/utilities/cpu_ticks.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/signals.hpp"

namespace egang {
namespace {

struct TopOptions {
  std::string socket;
  double interval = 1;
  std::optional<uint64_t> count;
};

struct Sample {
  OrderedJson status;
  std::map<size_t, CpuTicks> cpus;
  Clock::time_point time = Clock::now();
};

std::string_view role_of(size_t cpu, const OrderedJson& status) {
  const auto is_in = [&](const char* list) {
    return parse_cpu_list(status.value(list, "none")).test(cpu);
  };
  if (is_in("lent_cpus")) {
    return "lent";
  }
  if (is_in("helper_cpus")) {
    return "helper";
  }
  if (is_in("reserved_cpus")) {
    return "reserved";
  }
  return status.at("lend") == "none" ? "shared" : "lendable";
}

std::string draw(const Sample& before, const Sample& now) {
  constexpr size_t kBar = 10;
  const OrderedJson& status = now.status;
  const auto number = [&status](const char* name) { return status.value(name, uint64_t{0}); };
  const auto speed = [&](const char* name) {
    const uint64_t earlier = std::min(number(name), before.status.value(name, uint64_t{0}));
    return (number(name) - earlier) / std::chrono::duration<double>(now.time - before.time).count();
  };
  std::string frame = fmt::format(
      "lender {}, {} kernels, memory {} of {} MiB\n"
      "width {} of {}   decode {:.1f} tok/s   prefill {:.1f} tok/s\n"
      "running {}   queued {}   completed {}   cache {} MiB\n"
      "drafted {:.1f} tok/s   accepted {:.1f} tok/s\n",
      status.value("lend", ""), status.value("isa", ""), number("memory_bytes") >> 20,
      number("memory_limit") >> 20, number("width"), number("threads"), speed("generated"),
      speed("prefilled"), number("running"), number("queued"), number("completed"),
      number("cache_bytes") >> 20, speed("drafted"), speed("accepted"));
  for (const OrderedJson& model : member_of(status, "models")) {
    if (model.at("bytes") > 0 || model.at("requests") > 0) {
      frame += fmt::format("{}: {}\n", printable(model.value("name", "")), describe_state(model));
    }
  }
  size_t drawn = 0;
  const size_t per_line = now.cpus.size() > 16 ? 2 : 1;
  for (const auto& [cpu, ticks] : now.cpus) {
    const CpuTicks earlier = before.cpus.contains(cpu) ? before.cpus.at(cpu) : ticks;
    const uint64_t all = std::max<uint64_t>(ticks.all - earlier.all, 1);
    const uint64_t percent = std::min(ticks.busy - earlier.busy, all) * 100 / all;
    frame +=
        fmt::format("{}cpu {:<3} {:<8} [{:{}}] {:3}%", drawn++ % per_line == 0 ? "\n" : "    ", cpu,
                    role_of(cpu, status), std::string(percent * kBar / 100, '#'), kBar, percent);
  }
  return frame + "\n";
}

// Returns false once the user wants to leave.
bool await_frame(const SingleKeys& keys, int interrupt, std::chrono::milliseconds pause) {
  for (const auto due = Clock::now() + pause; Clock::now() < due;) {
    if (!await_input(keys.fd(), interrupt,
                     std::chrono::ceil<std::chrono::milliseconds>(
                         std::max(due - Clock::now(), Clock::duration())))) {
      return false;
    }
    if (char key = 0;
        is_readable(keys.fd()) && (::read(keys.fd(), &key, 1) != 1 || key == 'q' || key == 'Q')) {
      return false;
    }
  }
  return true;
}

void show_top(const TopOptions& options) {
  const bool live = ::isatty(STDOUT_FILENO) != 0;
  const UniqueFd interrupt = take_signals({SIGINT});
  const SingleKeys keys;
  const Sender send = sender_to(find_daemon_socket(options.socket), interrupt.get());
  const auto pause = std::chrono::milliseconds(std::lround(options.interval * 1000));
  const uint64_t frames = options.count.value_or(live ? UINT64_MAX : 1);
  Sample before{fetch_status(send), read_cpu_ticks()};
  for (uint64_t frame = 0; frame < frames && await_frame(keys, interrupt.get(), pause); ++frame) {
    Sample now{fetch_status(send), read_cpu_ticks()};
    if (live) {
      clear_screen();
    }
    print_now((!live && frame > 0 ? "\n" : "") + draw(before, now));
    before = std::move(now);
  }
}

}  // namespace

void define_top(Command command) {
  const auto options = std::make_shared<TopOptions>();
  add_socket_option(command, options->socket);
  command.number({"--interval", "SECONDS", "Between two frames (default: 1)"}, 0.05, 3600,
                 options->interval);
  command.whole_number({"--count", "N", "Frames (default: until q, or one into a pipe)"}, 1,
                       UINT32_MAX, [options](uint64_t count) { options->count = count; });
  command.action([options] { show_top(*options); });
}

}  // namespace egang
