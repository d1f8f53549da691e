// The real gang, held up at random at every point of the protocol. It is meant for ThreadSanitizer.
#include <array>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <catch2/generators/catch_generators_range.hpp>
#include <random>
#include <thread>

#include "tests/engine/gang/scripted_lender.hpp"
#include "tests/support/checked_job.hpp"

namespace egang::test {
namespace {

using namespace std::chrono_literals;

constexpr uint32_t kPoints = static_cast<uint32_t>(ProtocolPoint::kFinished) + 1;
constexpr uint32_t kStepsPerJob = 12;

void maybe_stall(std::mt19937& random) {
  const uint32_t draw = random() % 32;
  if (draw == 0) {
    std::this_thread::sleep_for(std::chrono::microseconds(random() % 800));
  } else if (draw < 8) {
    std::this_thread::yield();
  }
}

TEST_CASE("random stalls, recalls and lost loans change no result") {
  const uint32_t seed = GENERATE(range(1U, 9U));
  const uint32_t threads = 2 + seed % 4;
  CAPTURE(seed);
  std::array<std::mt19937, kMaxWorkers> randoms;
  for (uint32_t slot = 0; slot < threads; ++slot) {
    randoms[slot].seed(seed * kMaxWorkers + slot);
  }
  // Relaxed, so that the test adds no order that would hide a race.
  std::array<std::atomic<uint32_t>, kPoints> seen{};
  Script script;
  script.on_point = [&](ProtocolPoint point, uint32_t slot) {
    seen[static_cast<size_t>(point)].fetch_add(1, std::memory_order_relaxed);
    maybe_stall(randoms[slot]);
  };
  Gang gang = scripted_gang(script, threads);
  const std::jthread scheduler([&](const std::stop_token& stop) {
    std::mt19937 random(seed);
    while (!stop.stop_requested()) {
      const auto recall = word(script.line(random() % threads).recall);
      recall.store(1, std::memory_order_relaxed);
      std::this_thread::sleep_for(std::chrono::microseconds(random() % 500));
      recall.store(0, std::memory_order_relaxed);
      std::this_thread::sleep_for(200us);
      if (random() % 16 == 0) {
        gang.status();
      }
    }
  });

  std::mt19937 random(seed);
  for (uint32_t round = 0; round < 20; ++round) {
    const uint32_t lost_at = round % 4 == 0 ? random() % (kStepsPerJob - 2) : kStepsPerJob;
    const uint32_t pattern = random();
    CheckedJob job({.goes_on = [](uint32_t done) { return done < kStepsPerJob; },
                    .on_chunk =
                        [&](uint32_t step, Chunk chunk) {
                          const uint64_t epoch =
                              word(script.region->active).load(std::memory_order_relaxed);
                          if (step == lost_at && chunk.index == 5) {
                            gang_end(*script.region, {.owner = 1, .epoch = epoch});
                          }
                        }});
    const JobReport report =
        gang.run(job, {.request = [pattern](uint32_t step) { return pattern >> step; }});
    REQUIRE(job.faults() == 0);
    REQUIRE(job.steps() == kStepsPerJob);
    REQUIRE(report.loans == (lost_at < kStepsPerJob ? 2 : 1));
    REQUIRE(word(script.region->owner).load() == 0);
  }
  for (const std::atomic<uint32_t>& count : seen) {
    CHECK(count > 0);
  }
}

}  // namespace
}  // namespace egang::test
