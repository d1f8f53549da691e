#include <catch2/catch_test_macros.hpp>
#include <vector>

#include "engine/gang/breather.hpp"
#include "engine/gang/contention.hpp"
#include "engine/gang/seating.hpp"
#include "engine/gang/wave_board.hpp"

namespace egang {
namespace {

using namespace std::chrono_literals;
using Cpus = std::vector<uint16_t>;

CpuOffer offer(const char* lendable, const char* reserved) {
  return {.lendable = parse_cpu_list(lendable), .reserved = parse_cpu_list(reserved)};
}

TEST_CASE("lanes cover a wave exactly, whatever its size") {
  WaveBoard board;
  uint32_t step = 0;
  for (const uint32_t lanes : {32, 1, 5}) {
    for (const uint32_t chunks : {1U, 4U, 33U, kMaxChunksPerWave}) {
      const Opening opening(++step, lanes, 0, chunks);
      uint32_t in_order = 0;
      uint32_t claims = 0;
      for (uint32_t lane = 0; lane < lanes; ++lane) {
        while (const auto chunk = board.claim(opening, lane)) {
          in_order += *chunk == claims++ ? 1 : 0;
        }
      }
      CHECK(claims == chunks);
      CHECK(in_order == chunks);
    }
  }
}

TEST_CASE("I4: a claim for an earlier wave or step takes nothing") {
  WaveBoard board;
  const Opening now(2, 1, 1, 8);
  CHECK(board.claim(now, 0) == 0U);
  CHECK_FALSE(board.claim({2, 1, 0, 8}, 0));
  CHECK_FALSE(board.claim({1, 4, 9, 8}, 0));
  CHECK(board.claim(now, 0) == 1U);
}

TEST_CASE("CPUs rank by whole cores first, lendable before reserved, and fast before slow") {
  Topology machine = synthetic_topology("package:1 core:4 pu:2");
  CHECK(rank_cpus(machine, offer("1-7", "0")) == Cpus{2, 4, 6, 0, 1, 3, 5, 7});
  machine[6].speed = machine[7].speed = 1;
  CHECK(rank_cpus(machine, offer("1-7", "0")) == Cpus{6, 2, 4, 0, 7, 1, 3, 5});
  CHECK(rank_cpus(machine, offer("1", "0")) == Cpus{1, 0});
}

TEST_CASE("workers fill the NUMA node with the most lendable CPUs first, and then the next") {
  const Topology sockets = synthetic_topology("package:2 [numa] l3:1 core:4 pu:1");
  CHECK(rank_cpus(sockets, offer("2-7", "0-1")) == Cpus{4, 5, 6, 7, 2, 3, 0, 1});
  // One cache, whose cores alternate between two nodes.
  Topology clusters = synthetic_topology("package:1 l3:1 core:4 pu:1");
  clusters[1].node = clusters[3].node = 1;
  CHECK(rank_cpus(clusters, offer("1-3", "0")) == Cpus{1, 3, 2, 0});
}

TEST_CASE("workers are seated inside their affinity, one to a CPU") {
  const Topology machine = synthetic_topology("package:2 core:40 pu:1");
  const std::vector<CpuSet> affinities(4, parse_cpu_list("0,70-71"));
  const Seating seating = seat_workers(machine, offer("1-79", "0"), affinities);
  CHECK(seating.seated == 0b0111);
  CHECK(Cpus(seating.lines.begin(), seating.lines.begin() + 3) == Cpus{70, 71, 0});
  CHECK(seating.tenures[2] == Tenure::kHelper);
  CHECK(seating.lent() == 0b011);
  CHECK(seat_workers(machine, offer("1-69", "0"), affinities).lent() == 0);
}

TEST_CASE("of 7 lendable cores, trust weights 1 to 4 seat workers on 2, 4, 6 and 7") {
  const Topology machine = synthetic_topology("package:1 core:8 pu:1");
  const std::vector<CpuSet> affinities(8, cpus_of(machine));
  for (const auto [trust, cores] : {std::pair{1U, 2}, {2U, 4}, {3U, 6}, {4U, 7}}) {
    CpuOffer offered = offer("1-7", "0");
    offered.admission.trust = trust;
    const Seating seating = seat_workers(machine, offered, affinities);
    CHECK(std::popcount(seating.lent()) == cores);
    CHECK(std::popcount(seating.seated) == cores + 1);
    offered.admission.helpers = false;
    CHECK(seat_workers(machine, offered, affinities).seated == seating.lent());
  }
}

TEST_CASE("breathers are short after a rest, and no second has more than 95% of work") {
  const Breather breather{.period = 4ms, .length = 255us};  // for a share of 94%
  BreatherAccount account;
  const Clock::time_point start(1h);
  Clock::time_point now = start;
  std::chrono::nanoseconds worked{0};
  std::vector<std::chrono::nanoseconds> lengths;
  while (now < start + 1s) {
    now += breather.period;
    worked += breather.period;
    lengths.push_back(account.next_length(breather, now, worked));
    now += lengths.back();
  }
  CHECK(lengths[30] < 100us);
  CHECK(std::chrono::abs(lengths.back() - breather.length) < 2us);
  CHECK(worked * 100 < (now - start) * 95);
}

TEST_CASE("a worker is in debt once it makes the others wait more than it helps") {
  const auto in_debt = [](std::chrono::microseconds preempted, uint32_t others) {
    ContentionLedger ledger;
    for (int period = 0; period < 1000; ++period) {
      ledger.record(1ms, preempted, others);
    }
    return ledger.is_in_debt();
  };
  CHECK_FALSE(in_debt(100us, 1));
  CHECK(in_debt(100us, 15));
  CHECK(in_debt(1ms, 1));
  CHECK_FALSE(in_debt(3ms, 0));
}

TEST_CASE("retreats grow while the CPU stays busy, and shrink once it has been free") {
  ContentionLedger ledger;
  const auto first = ledger.next_retreat();
  CHECK(ledger.next_retreat() == first * 2);
  for (int retreat = 0; retreat < 100; ++retreat) {
    ledger.next_retreat();
  }
  CHECK(ledger.next_retreat() == ContentionLedger::kLongestRetreat);
  ledger.forgive();
  ledger.record(1s, 0s, 1);
  CHECK(ledger.next_retreat() == first);
}

}  // namespace
}  // namespace egang
