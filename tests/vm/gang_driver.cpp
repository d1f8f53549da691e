// A stand-in for the daemon that the guest tests steer through stdin, one command a line. It runs a
// job that checks itself on the real gang and lenders, and answers each command with a JSON line.
//
//   usage: gang_driver THREADS
//   run STEPS        a whole job
//   start, stop       a job that goes on in between
//   hang, resume      a worker spins in its chunk in between
//   status
//   scribble SECONDS  fills the region with random bytes, and makes random calls
//   hoard SECONDS     borrows every CPU, renews the lease, and ignores every recall. Its workers
//                     spin, nap often, or change their own policy often, for 3 s each
#include <fmt/core.h>
#include <sched.h>
#include <unistd.h>

#include <future>
#include <iostream>
#include <random>
#include <thread>

#include "daemon/lenders/lenders.hpp"
#include "daemon/lenders/scheduler_link.hpp"
#include "engine/gang/bell.hpp"
#include "engine/gang/gang.hpp"
#include "tests/support/checked_job.hpp"

namespace egang::test {
namespace {

using namespace std::chrono_literals;

constexpr unsigned kLifetimeSeconds = 900;

class Driver {
 public:
  explicit Driver(uint32_t threads) : gang_({.threads = threads}, make_lenders(LendMode::kAuto)) {}

  std::string run(uint32_t steps) {
    CheckedJob job({.work = 2000,
                    .goes_on =
                        [&](uint32_t done) {
                          steps_ = done;
                          return done < steps && !stopping_;
                        },
                    .on_chunk =
                        [&](uint32_t, Chunk) {
                          while (hanging_) {
                            relax_cpu();
                          }
                        }});
    const JobReport report = gang_.run(job);
    return fmt::format(R"({{"lend":"{}","steps":{},"width":{},"loans":{},"faults":{}}})",
                       report.lend, report.steps, report.width, report.loans, job.faults());
  }

  std::string start() {
    steps_ = 0;
    running_ = std::async(std::launch::async, [this] { return run(UINT32_MAX); });
    while (steps_ == 0) {
      std::this_thread::sleep_for(2ms);
    }
    return status();
  }

  std::string stop() {
    hanging_ = false;
    stopping_ = true;
    std::string report = running_.valid() ? running_.get() : "{}";
    stopping_ = false;
    return report;
  }

  std::string hang(bool hanging) {
    hanging_ = hanging;
    return status();
  }

  std::string status() const {
    const GangStatus now = gang_.status();
    return fmt::format(R"({{"lend":"{}","reason":"{}","steps":{}}})", now.lend, now.reason,
                       steps_.load());
  }

 private:
  Gang gang_;
  std::future<std::string> running_;
  std::atomic<uint32_t> steps_ = 0;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> hanging_ = false;
};

void play_trick(int64_t trick) {
  for (const auto until = Clock::now() + 300us; Clock::now() < until;) {
  }
  if (trick == 1) {
    std::this_thread::sleep_for(1us);
  } else if (trick == 2) {
    const sched_param none{};
    sched_setscheduler(0, sched_getscheduler(0) == SCHED_BATCH ? SCHED_OTHER : SCHED_BATCH, &none);
  }
}

// Borrows again whenever the loan is gone, and calls `meddle` in between. Returns its loans.
std::string misbehave(std::chrono::seconds length,
                      const std::function<void(const SchedulerLink&)>& meddle) {
  const SchedulerLink link(EGANG_SCHEDULER_SOCKET);
  const Clock::time_point end = Clock::now() + length;
  const uint32_t cpus = std::min(std::thread::hardware_concurrency(), kMaxWorkers);
  Seating seating{.seated = first_slots(cpus)};
  std::vector<std::jthread> workers;
  for (uint32_t slot = 0; slot < cpus; ++slot) {
    seating.lines[slot] = slot;
    workers.emplace_back([&link, end, slot] {
      link.enrol(slot);
      while (Clock::now() < end) {
        renew_lease(link.region());
        play_trick((end - Clock::now()) / 3s % 3);
      }
    });
  }
  uint32_t loans = 0;
  for (uint64_t epoch = 0; Clock::now() < end; meddle(link)) {
    egang_region& region = link.region();
    if (word(region.owner).load() != link.ticket() || word(region.active).load() != epoch) {
      word(region.owner).store(link.ticket());
      word(region.active).store(++epoch);
      loans += link.ring_doorbell(seating) ? 1 : 0;
    }
  }
  return fmt::format(R"({{"loans":{}}})", loans);
}

void scribble(const SchedulerLink& link, std::mt19937_64& random) {
  auto* words = reinterpret_cast<volatile uint64_t*>(&link.region());
  for (size_t index = 0; index < sizeof(egang_region) / sizeof(uint64_t); ++index) {
    words[index] = random();
  }
  egang_call call{.command = static_cast<uint32_t>(random() % 6),
                  .slot = static_cast<uint32_t>(random() >> random() % 64),
                  .ticket = random() % 2 == 0 ? link.ticket() : random()};
  for (__u16& seat : call.seats) {
    seat = random() >> random() % 64;
  }
  if (random() % 2 == 0) {
    word(link.region().owner).store(link.ticket());
  }
  link.call(call);
  std::this_thread::sleep_for(std::chrono::milliseconds(random() % 8));
}

std::string answer(Driver& driver, const std::string& command) {
  if (command == "start") {
    return driver.start();
  }
  if (command == "stop") {
    return driver.stop();
  }
  if (command == "hang" || command == "resume") {
    return driver.hang(command == "hang");
  }
  if (command == "status") {
    return driver.status();
  }
  uint32_t number = 0;
  std::cin >> number;
  if (command == "scribble") {
    std::mt19937_64 random(number);
    return misbehave(std::chrono::seconds(number),
                     [&](const SchedulerLink& link) { scribble(link, random); });
  }
  if (command == "hoard") {
    return misbehave(std::chrono::seconds(number),
                     [](const SchedulerLink&) { std::this_thread::sleep_for(50ms); });
  }
  return driver.run(number);
}

}  // namespace
}  // namespace egang::test

int main(int argc, char** argv) try {
  alarm(egang::test::kLifetimeSeconds);
  egang::test::Driver driver(argc > 1 ? std::stoul(argv[1]) : 0);
  for (std::string command; std::cin >> command;) {
    std::cout << egang::test::answer(driver, command) << '\n' << std::flush;
  }
  driver.stop();
  return 0;
} catch (const std::exception& error) {
  std::cerr << "gang_driver: " << error.what() << '\n';
  return 1;
}
