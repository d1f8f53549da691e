#include <algorithm>
#include <array>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <random>
#include <set>
#include <stdexcept>
#include <thread>

#include "shared/utilities/cpu_set.hpp"
#include "tests/engine/gang/scripted_lender.hpp"
#include "tests/support/checked_job.hpp"

namespace egang {
namespace {

using namespace std::chrono_literals;
using test::CheckedJob;
using test::Script;
using test::scripted_gang;

std::function<bool(uint32_t)> for_steps(uint32_t count) {
  return [count](uint32_t done) { return done < count; };
}

bool has_acked(const Script& script, uint32_t slot) {
  return word(script.line(slot).ack).load() == script.epoch();
}

template <typename Condition>
void wait_until(Condition condition) {
  while (!condition()) {
    std::this_thread::sleep_for(100us);
  }
}

TEST_CASE("a job that gives its pace is run at the widths that the controller tries") {
  struct PacedJob final : Job {
    CheckedJob checked{{.goes_on = for_steps(3000)}};
    std::span<const Wave> next_step() noexcept override { return checked.next_step(); }
    Pace pace() const noexcept override { return {.phase = Phase::kDecode, .work = 1}; }
  };
  Script script;
  Gang gang = scripted_gang(script, 2);
  std::set<SlotMask> latched_after_full;
  for (int attempt = 0; attempt < 100 && latched_after_full.size() < 2; ++attempt) {
    PacedJob job;
    const std::vector<StepTrace> steps = gang.run(job, {.traced_steps = 5000}).trace->steps;
    REQUIRE(steps.size() == 3000);
    CHECK(job.checked.faults() == 0);
    // Once both workers have acked, only the width controller can leave a worker out.
    for (auto step = std::ranges::find(steps, 0b11U, &StepTrace::latched); step != steps.end();
         ++step) {
      latched_after_full.insert(step->latched);
    }
  }
  CHECK(latched_after_full == std::set<SlotMask>{0b01, 0b11});
  CHECK(gang.status().decode_width > 0);
  CHECK(gang.status().prefill_width == 0);
}

TEST_CASE("every chunk runs once, after the wave before it, at any width") {
  const uint32_t threads = GENERATE(1, 2, 3, 8, 32);
  Gang gang({.threads = threads});
  for (const uint32_t steps : {0, 1, 200, 3}) {
    CheckedJob job({.goes_on = for_steps(steps)});
    const JobReport report = gang.run(job, {.request = [](uint32_t) { return ~0U; }});
    CHECK(job.faults() == 0);
    CHECK(job.steps() == steps);
    CHECK(report.steps == steps);
    CHECK(report.lend == "none");
  }
}

TEST_CASE("the checked job notices a chunk that is skipped or run twice") {
  const uint32_t runs = GENERATE(0, 2);
  CheckedJob job({.wave_sizes = {1}, .goes_on = for_steps(1)});
  const Wave wave = job.next_step()[0];
  for (uint32_t run = 0; run < runs; ++run) {
    wave.run(wave.context, {.index = 0, .slot = 0, .first = run == 0});
  }
  job.next_step();
  CHECK(job.faults() > 0);
}

TEST_CASE("with no lender the gang is no wider than its CPUs") {
  Gang gang({.threads = 32});
  CheckedJob job({.goes_on = for_steps(100)});
  CHECK(gang.run(job).width <= affinity_of(0).count());
}

TEST_CASE("I1: under churn a step's chunks run only on the workers latched for it") {
  Script script;
  Gang gang = scripted_gang(script, 4);
  std::atomic<uint32_t> strangers = 0;
  uint32_t with_all_acked = 0;
  CheckedJob job({.goes_on =
                      [&](uint32_t) {
                        with_all_acked += has_acked(script, 0) && has_acked(script, 1) &&
                                          has_acked(script, 2) && has_acked(script, 3);
                        return with_all_acked < 60;
                      },
                  .on_chunk =
                      [&](uint32_t step, Chunk chunk) {
                        const SlotMask mask = read_latch(*script.region, step + 1).value_or(0);
                        strangers += (mask & slot_bit(chunk.slot)) == 0;
                      }});
  const JobReport report = gang.run(job, {.request = [](uint32_t step) { return step % 15 + 1; }});
  CHECK(report.masks == 15);
  CHECK(strangers == 0);
  CHECK(job.faults() == 0);
}

TEST_CASE("I2: a worker with no grant is neither latched nor waited for") {
  Script script{.granted = 0b101};
  Gang gang = scripted_gang(script, 3);
  std::atomic<SlotMask> latched = 0;
  CheckedJob job({.goes_on = for_steps(50), .on_chunk = [&](uint32_t step, Chunk) {
                    latched |= read_latch(*script.region, step + 1).value_or(~0U);
                  }});
  CHECK(gang.run(job).loans == 1);
  CHECK((latched & 0b010) == 0);
  CHECK(job.faults() == 0);
}

TEST_CASE("a long first step waits for a late worker, but a short one starts without it") {
  struct PacedJob final : Job {
    CheckedJob checked{{.goes_on = for_steps(1)}};
    bool is_long = false;
    std::span<const Wave> next_step() noexcept override { return checked.next_step(); }
    Pace pace() const noexcept override { return {.is_long = is_long}; }
  };
  Script script;
  script.on_point = [](ProtocolPoint point, uint32_t slot) {
    std::this_thread::sleep_for(point == ProtocolPoint::kGranted && slot == 1 ? 3ms : 0ms);
  };
  Gang gang = scripted_gang(script, 2);
  std::array<uint32_t, 2> with_both{};
  for (uint32_t attempt = 0; attempt < 200; ++attempt) {
    PacedJob job;
    job.is_long = attempt % 2 == 1;
    with_both[attempt % 2] += gang.run(job).width == 2 ? 1 : 0;
  }
  CHECK(with_both[1] > with_both[0] + 10);
}

TEST_CASE("I2: a latched worker that is stopped between chunks holds nobody up") {
  std::atomic<bool> stopped = false;
  std::atomic<bool> ended = false;
  Script script{.granted = 0b01};
  script.on_point = [&](ProtocolPoint point, uint32_t slot) {
    if (point == ProtocolPoint::kLatchRead && slot == 1) {
      stopped = true;
      wait_until([&] { return ended.load(); });
    }
  };
  Gang gang = scripted_gang(script, 2);
  uint32_t without_it = 0;
  CheckedJob job({.goes_on = [&](uint32_t) {
    grant(script.line(1), script.epoch());
    without_it += stopped ? 1 : 0;
    return without_it < 50;
  }});
  const JobReport report = gang.run(job);
  ended = true;
  CHECK(report.loans == 1);
  CHECK(report.width == 2);
  CHECK(job.faults() == 0);
}

TEST_CASE("I5: a worker that stalls after its ack still serves the step that counts on it") {
  std::atomic<bool> alone_with_it = false;
  Script script{.granted = 0b01};
  script.on_point = [&](ProtocolPoint point, uint32_t slot) {
    if (point == ProtocolPoint::kAcked && slot == 1) {
      wait_until([&] { return static_cast<SlotMask>(word(script.region->latch).load()) == 0b10; });
      // Let the step open.
      std::this_thread::sleep_for(50ms);
    }
  };
  Gang gang = scripted_gang(script, 2);
  CheckedJob job({.goes_on =
                      [&](uint32_t) {
                        grant(script.line(1), script.epoch());
                        return !alone_with_it;
                      },
                  .on_chunk = [&](uint32_t, Chunk chunk) { alone_with_it = chunk.slot == 1; }});
  const auto request = [&](uint32_t) { return has_acked(script, 1) ? 0b10U : 0b11U; };
  CHECK(gang.run(job, {.request = request}).loans == 1);
  CHECK(job.faults() == 0);
}

TEST_CASE("I6: a gang that finds another owner runs un-ganged and leaves the loan alone") {
  Script script;
  const Ownership other = gang_begin(*script.region, 99, 1).value();
  Gang gang = scripted_gang(script, 2);
  CheckedJob job({.goes_on = for_steps(20)});
  CHECK(gang.run(job).lend == "none");
  CHECK(job.faults() == 0);
  CHECK(loan_holds(*script.region, other));
  CHECK(script.region->latch == 0);
}

TEST_CASE("I7: the gang is released when the job ends, is empty, or cannot start") {
  Script script;
  Gang gang = scripted_gang(script, 2);
  for (const uint32_t steps : {5, 0}) {
    CheckedJob job({.goes_on = for_steps(steps)});
    CHECK(gang.run(job).lend == "scripted");
    CHECK(script.region->owner == 0);
  }
  CheckedJob job({.goes_on = for_steps(5)});
  const auto failing = [](uint32_t) -> uint32_t { throw std::runtime_error("no"); };
  CHECK_THROWS(gang.run(job, {.request = failing}));
  CHECK(script.region->owner == 0);
  CHECK(script.region->active == 0);
  CHECK_FALSE(gang.status().active);
}

TEST_CASE("a recalled worker steps aside between chunks and carries on afterwards") {
  Script script;
  Gang gang = scripted_gang(script, 2);
  std::atomic<bool> recalled = false;
  std::atomic<uint32_t> during = 0;
  std::atomic<uint32_t> after = 0;
  uint32_t steps_recalled = 0;
  const auto goes_on = [&](uint32_t) {
    if (recalled && ++steps_recalled == 50) {
      word(script.line(1).recall).store(0);
    }
    return after == 0;
  };
  const auto on_chunk = [&](uint32_t, Chunk chunk) {
    if (chunk.slot == 0) {
      std::this_thread::yield();
    } else if (!recalled && has_acked(script, 0) && (script.region->latch & 1) != 0) {
      word(script.line(1).recall).store(1);
      recalled = true;
    } else if (recalled) {
      ++(is_recalled(script.line(1)) ? during : after);
    }
  };
  CheckedJob job({.goes_on = goes_on, .on_chunk = on_chunk});
  CHECK(gang.run(job).loans == 1);
  CHECK(during == 0);
  CHECK(steps_recalled >= 50);
  CHECK(job.faults() == 0);
}

TEST_CASE("a job outlives its loan, and borrows again when the lender is back") {
  Script script;
  Gang gang = scripted_gang(script, 3);
  uint64_t lost_epoch = 0;
  uint32_t un_ganged = 0;
  const auto goes_on = [&](uint32_t done) {
    if (done == 10) {
      script.available = false;
      lost_epoch = script.epoch();
      gang_end(*script.region, {.owner = 1, .epoch = lost_epoch});
    } else if (done > 10 && script.epoch() == lost_epoch + 1 && ++un_ganged == 10) {
      script.available = true;
    }
    return done <= 10 || word(script.region->active).load() == 0;
  };
  CheckedJob job({.goes_on = goes_on});
  const JobReport report = gang.run(job);
  CHECK(report.loans == 3);
  CHECK(report.lend == "scripted");
  CHECK(job.faults() == 0);
}

TEST_CASE("a loan whose cores never come is given back, and the job runs without") {
  Script script{.granted = 0};
  Gang gang = scripted_gang(script, 2, 100ms);
  CheckedJob job({.goes_on = for_steps(5)});
  CHECK(gang.run(job).lend == "none");
  CHECK(job.steps() == 5);
  CHECK(script.region->owner == 0);
}

TEST_CASE("random words in the latch, the acks and the recalls change no result") {
  Script script;
  Gang gang = scripted_gang(script, 3, 50ms);
  const std::jthread vandal([&](const std::stop_token& stop) {
    std::mt19937_64 random(7);
    while (!stop.stop_requested()) {
      // The right tag, so that workers believe the mask.
      word(script.region->latch).fetch_xor(random() % 8);
      word(script.line(random() % 3).ack).store(script.epoch() - random() % 2);
      word(script.line(random() % 3).recall).store(random() % 2);
      std::this_thread::yield();
    }
  });
  for (int round = 0; round < 5; ++round) {
    CheckedJob job({.goes_on = for_steps(300)});
    gang.run(job);
    CHECK(job.steps() == 300);
    CHECK(job.faults() == 0);
  }
}

}  // namespace
}  // namespace egang
