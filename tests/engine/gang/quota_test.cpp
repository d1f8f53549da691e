#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <cmath>

#include "engine/gang/gang.hpp"
#include "engine/gang/quota_keeper.hpp"
#include "tests/support/checked_job.hpp"

namespace egang {
namespace {

using namespace std::chrono_literals;

CpuLimit limit_of(double cpus, std::chrono::microseconds used = 0us) {
  return {.cpus = cpus, .period = 100ms, .group = std::to_string(cpus), .used = used};
}

TEST_CASE("a simulated gang that does as it is allowed uses its quota, and no more") {
  const double quota = GENERATE(0.01, 0.3, 0.9, 1.0, 2.5, 20.0);
  const auto step = GENERATE(1ms, 30ms, 2000ms);
  QuotaKeeper keeper(8);
  QuotaKeeper::Reading now;
  keeper.set_limits({limit_of(64), limit_of(quota)}, now);
  while (now.now < Clock::time_point(10min)) {
    const Allowance allowed = keeper.allowance(now);
    now.now += allowed.pause;
    keeper.allowance(now);
    const auto steps = allowed.turn.value_or(1s) / step + 1;
    now.now += steps * step;
    now.cpu_time += steps * step * allowed.workers;
  }
  now.now += keeper.allowance(now).pause;
  const double used = std::chrono::duration<double>(now.cpu_time) / now.now.time_since_epoch();
  const double best = quota < 1 ? quota : std::min(std::floor(quota), 8.0);
  CAPTURE(quota, step.count(), used);
  CHECK(used <= 1.01 * best);
  CHECK(used >= 0.99 * best);
  CHECK(keeper.allowance(now).is_limiting == (quota < 8));
}

TEST_CASE("a quota is contested where others leave the gang too little of it") {
  const auto beside = [](double others) {
    QuotaKeeper keeper(2);
    keeper.set_limits({limit_of(1), limit_of(4)}, {});
    const QuotaKeeper::Reading later{.now = Clock::time_point(1s), .cpu_time = 1s};
    const auto all = std::chrono::microseconds(static_cast<int64_t>(1e6 * (1 + others)));
    keeper.set_limits({limit_of(1, 1s), limit_of(4, all)}, later);
    return keeper.allowance(later).is_contested;
  };
  CHECK_FALSE(beside(0));
  CHECK_FALSE(beside(2.9));
  CHECK(beside(3.5));
}

TEST_CASE("a gang narrows and widens with its quota, during a job") {
  std::atomic<double> quota = 1;
  Gang gang({.threads = 2, .read_limits = [&] { return std::vector{limit_of(quota)}; }});
  const auto both = [](uint32_t) { return SlotMask{3}; };
  test::CheckedJob narrow({.goes_on = [](uint32_t done) { return done < 200; }});
  CHECK(gang.run(narrow, {.request = both}).width == 1);
  CHECK(gang.status().quota_limited);

  std::atomic<bool> widened = false;
  test::CheckedJob job(
      {.goes_on =
           [&](uint32_t done) {
             quota = done > 100 ? 2 : 1;
             return !widened;
           },
       .on_chunk = [&](uint32_t, Chunk at) { widened = widened || at.slot == 1; }});
  CHECK(gang.run(job, {.request = both}).loans > 1);
  CHECK(job.faults() == 0);
  CHECK_FALSE(gang.status().quota_limited);
}

TEST_CASE("a job that nobody wants any more does not sit out its pause") {
  struct Abandoned final : Job {
    test::CheckedJob first{{.work = 100'000, .goes_on = [](uint32_t done) { return done < 1; }}};
    std::span<const Wave> next_step() noexcept override { return first.next_step(); }
    bool is_ending() const noexcept override { return true; }
  };
  // Under this quota, the pause after the job's one step would last hours.
  Gang gang({.threads = 1, .read_limits = [] { return std::vector{limit_of(1e-7)}; }});
  Abandoned job;
  const JobReport report = gang.run(job);
  CHECK(report.steps == 1);
  CHECK(report.loans == 2);
}

}  // namespace
}  // namespace egang
