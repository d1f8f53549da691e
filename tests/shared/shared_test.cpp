#include <array>
#include <atomic>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <filesystem>
#include <fstream>
#include <thread>
#include <vector>

#include "shared/contract/protocol.hpp"
#include "shared/utilities/cpu_quota.hpp"
#include "shared/utilities/topology.hpp"
#include "tests/support/paths.hpp"

namespace egang {
namespace {

using Catch::Matchers::ContainsSubstring;

constexpr std::array<uint16_t, 3> kLines{700, 3, 65};

SlotMask latch_all(egang_region& region, Ownership held, uint32_t step) {
  return publish_latch(region, held.epoch, {.step = step, .requested = 0b111, .fallback_slot = 0},
                       kLines);
}

TEST_CASE("I2: the latch is what was requested and has acked") {
  const auto region = make_private_region();
  const Ownership held = gang_begin(*region, 7, 3).value();
  ack(region->cpus[700], held.epoch);
  ack(region->cpus[65], held.epoch);
  CHECK(latch_all(*region, held, 1) == 0b101);
  CHECK(publish_latch(*region, held.epoch, {.step = 2, .requested = 0b110}, kLines) == 0b100);
  CHECK(publish_latch(*region, held.epoch, {.step = 3, .requested = 0b010, .fallback_slot = 2},
                      kLines) == 0b100);
}

TEST_CASE("I3: an ack from an earlier loan, or from none, is never latched") {
  const auto region = make_private_region();
  const Ownership first = gang_begin(*region, 7, 3).value();
  CHECK(first.epoch == 2);
  ack(region->cpus[3], first.epoch);
  gang_end(*region, first);
  CHECK_FALSE(loan_holds(*region, first));
  ack(region->cpus[65], region->epoch);

  const Ownership second = gang_begin(*region, 7, 3).value();
  ack(region->cpus[700], second.epoch);
  CHECK(latch_all(*region, second, 1) == 0b001);
}

TEST_CASE("I4: a reader gets the latch of its own step or none") {
  const auto region = make_private_region();
  const Ownership held = gang_begin(*region, 7, 3).value();
  ack(region->cpus[3], held.epoch);
  latch_all(*region, held, 5);
  CHECK(read_latch(*region, 5) == SlotMask{0b010});
  CHECK_FALSE(read_latch(*region, 4));
  CHECK_FALSE(read_latch(*region, 6));
}

TEST_CASE("I6: of many racing owners, one holds the gang at a time") {
  const auto region = make_private_region();
  std::atomic<int> holders = 0;
  std::atomic<int> overlaps = 0;
  {
    std::vector<std::jthread> owners;
    for (uint64_t owner = 1; owner <= 4; ++owner) {
      owners.emplace_back([&, owner] {
        for (int wins = 0; wins < 50;) {
          if (const auto held = gang_begin(*region, owner, 1)) {
            overlaps += holders.fetch_add(1);
            std::this_thread::yield();
            --holders;
            gang_end(*region, *held);
            ++wins;
          }
          std::this_thread::yield();
        }
      });
    }
  }
  CHECK(overlaps == 0);
  CHECK(region->epoch == 1 + 2 * 4 * 50);
}

TEST_CASE("I6: a late or repeated gang_end leaves the next loan alone") {
  const auto region = make_private_region();
  const Ownership first = gang_begin(*region, 7, 1).value();
  CHECK_FALSE(gang_begin(*region, 8, 1));
  gang_end(*region, first);
  for (const uint64_t next_owner : {7, 8}) {
    const Ownership next = gang_begin(*region, next_owner, 1).value();
    gang_end(*region, first);
    CHECK(loan_holds(*region, next));
    CHECK(region->owner == next_owner);
    CHECK(region->active == next.epoch);
    gang_end(*region, next);
  }
}

TEST_CASE("I8: with no lendable core gang_begin touches nothing") {
  const auto region = make_private_region();
  CHECK_FALSE(gang_begin(*region, 7, 0));
  CHECK(region->owner == 0);
  CHECK(region->epoch == 1);
  CHECK(region->active == 0);
}

TEST_CASE("CPU lists are read and written in the kernel's form") {
  CHECK(parse_cpu_list("0,2-4") == CpuSet(0b11101));
  CHECK(parse_cpu_list("none").none());
  CHECK(format_cpu_list(parse_cpu_list("1023,5,3-4,70")) == "3-5,70,1023");
  for (const char* wrong : {"", "a", "1,", ",1", "1-", "-1", "1--2", "1 2", "0x1"}) {
    CHECK_THROWS_WITH(parse_cpu_list(wrong), ContainsSubstring("not a list of CPUs"));
  }
  CHECK_THROWS_WITH(parse_cpu_list("3-1"), ContainsSubstring("backwards"));
  CHECK_THROWS_WITH(parse_cpu_list("1024"), ContainsSubstring("1023"));
}

TEST_CASE("the topology tells cores and last-level caches apart") {
  const Topology cpus = synthetic_topology("package:1 l3:2 l2:2 core:1 pu:2");
  REQUIRE(cpus.size() == 8);
  CHECK(cpus[0].core == cpus[1].core);
  CHECK(cpus[1].core != cpus[2].core);
  CHECK(cpus[0].cache == cpus[3].cache);
  CHECK(cpus[3].cache != cpus[4].cache);
  CHECK(count_cores(cpus, parse_cpu_list("0-2,7")) == 3);
  CHECK((affinity_of(0) & ~cpus_of(machine_topology())).none());
}

TEST_CASE("the default reserve is a quarter of the cores, rounded up, with all their threads") {
  const auto reserve = [](const char* machine, const char* among = "0-1023") {
    return format_cpu_list(default_reserve(synthetic_topology(machine), parse_cpu_list(among)));
  };
  CHECK(reserve("core:2 pu:1") == "0");
  CHECK(reserve("core:4 pu:2") == "0-1");
  CHECK(reserve("core:5 pu:1") == "0-1");
  CHECK(reserve("package:2 core:8 pu:2") == "0-7");
  CHECK(reserve("core:16 pu:2", "9-15") == "9");
  CHECK(reserve("core:1 pu:2") == "0");
}

TEST_CASE("the CPU quota is the tightest of the process's cgroup and those above it") {
  const test::TempDir root;
  const auto write = [&](const std::string& name, const char* text) {
    std::filesystem::create_directories(std::filesystem::path(root.file(name)).parent_path());
    std::ofstream(root.file(name)) << text;
  };
  CHECK_FALSE(cpu_quota(root.path()));

  write("proc/self/cgroup", "0::/outer/inner\n");
  write("sys/fs/cgroup/outer/inner/cpu.max", "max 100000\n");
  CHECK_FALSE(cpu_quota(root.path()));
  write("sys/fs/cgroup/outer/cpu.max", "250000 100000\n");
  write("sys/fs/cgroup/cpu.max", "800000 100000\n");
  CHECK(cpu_quota(root.path()) == 2.5);
  write("sys/fs/cgroup/outer/cpu.stat", "usage_usec 1234\nuser_usec 1\n");
  const std::vector<CpuLimit> limits = cpu_limits(root.path());
  REQUIRE(limits.size() == 2);
  CHECK(limits[0].period == std::chrono::milliseconds(100));
  CHECK(limits[0].used == std::chrono::microseconds(1234));
  CHECK_FALSE(limits[1].used);

  write("proc/self/cgroup", "4:cpuset:/\n3:cpu,cpuacct:/box\n");
  write("sys/fs/cgroup/cpu,cpuacct/box/cpu.cfs_quota_us", "50000\n");
  write("sys/fs/cgroup/cpu,cpuacct/box/cpu.cfs_period_us", "100000\n");
  CHECK(cpu_quota(root.path()) == 0.5);
}

}  // namespace
}  // namespace egang
