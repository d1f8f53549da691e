// The width controller, on simulated machines and a simulated clock.
#include <algorithm>
#include <bit>
#include <catch2/catch_test_macros.hpp>
#include <cmath>
#include <functional>
#include <map>
#include <random>

#include "engine/gang/seating.hpp"
#include "engine/gang/steering.hpp"

namespace egang {
namespace {

// Steps per second, of the workers on these CPUs.
using Curve = std::function<double(const std::vector<Cpu>&)>;

Curve through(const std::map<double, double>& points) {
  return [points](const std::vector<Cpu>& cpus) {
    const auto above = points.lower_bound(cpus.size());
    if (above == points.begin()) {
      return above->second;
    }
    const auto below = std::prev(above);
    const double part = (cpus.size() - below->first) / (above->first - below->first);
    return std::lerp(below->second, above->second, part);
  };
}

// The paper's table of speed against width, with straight lines between its points.
Curve paper_7b() {
  return through({{1, 4.36}, {2, 7.50}, {4, 10.72}, {8, 12.72}, {12, 12.76}, {16, 12.83}});
}

Curve paper_135m() {
  return through({{1, 270.4}, {2, 479.1}, {4, 856.0}, {8, 1352.5}, {12, 1272.1}, {16, 1277.5}});
}

Curve flat_from(double knee) {
  return [knee](const std::vector<Cpu>& cpus) { return std::min<double>(cpus.size(), knee); };
}

struct Stretch {
  uint32_t changes = 0;  // of the choice
  double seconds = 0;
  double seconds_at_choice = 0;  // the time if every step had run at the chosen width
};

class Simulation {
 public:
  Simulation(Topology machine, uint32_t seed, const char* reserved = "")
      : machine_(std::move(machine)), random_(seed) {
    const CpuSet kept = *reserved != '\0' ? parse_cpu_list(reserved) : CpuSet();
    seating_ = seat_workers(machine_, {.lendable = cpus_of(machine_) & ~kept, .reserved = kept},
                            std::vector(machine_.size(), cpus_of(machine_)));
    steering_.begin_loan(seating_);
  }

  // Each step's speed is off by 5%, as a standard deviation.
  Stretch run(const Curve& curve, uint32_t steps, Phase phase = Phase::kDecode) {
    std::normal_distribution noise(1.0, 0.05);
    Stretch stretch;
    for (uint32_t step = 0; step < steps; ++step) {
      const Pace pace{.phase = phase, .work = 1};
      const SlotMask choice = steering_.first_request(pace);
      const SlotMask requested = steering_.begin_step(pace, now_);
      steering_.note_latch(requested);
      const double luck = noise(random_);
      const std::chrono::duration<double> time(1 / (curve(cpus_in(requested)) * luck));
      now_ += std::chrono::duration_cast<Clock::duration>(time);
      steering_.end_step(now_);
      stretch.changes += steering_.first_request(pace) != choice ? 1 : 0;
      stretch.seconds += time.count();
      stretch.seconds_at_choice += 1 / (curve(cpus_in(choice)) * luck);
    }
    return stretch;
  }

  std::vector<Cpu> chosen(Phase phase = Phase::kDecode) const {
    return cpus_in(steering_.first_request({.phase = phase}));
  }
  Steering& steering() { return steering_; }

 private:
  std::vector<Cpu> cpus_in(SlotMask slots) const {
    std::vector<Cpu> cpus;
    for (; slots != 0; slots &= slots - 1) {
      cpus.push_back(machine_[seating_.lines[std::countr_zero(slots)]]);
    }
    return cpus;
  }

  Topology machine_;
  std::mt19937 random_;
  Seating seating_;
  Steering steering_;
  Clock::time_point now_;
};

Topology papers_machine() {
  return synthetic_topology("package:1 core:8 pu:2");
}

TEST_CASE("on both of the paper's curves the width settles on 8 whole cores, and stays there") {
  const Topology machine = papers_machine();
  for (const Curve& curve : {paper_7b(), paper_135m()}) {
    for (uint32_t seed = 1; seed <= 20; ++seed) {
      CAPTURE(seed);
      Simulation simulation(machine, seed, "0");
      simulation.run(curve, 8000);
      CpuSet chosen;
      for (const Cpu& cpu : simulation.chosen()) {
        chosen.set(cpu.number);
      }
      CHECK(chosen.count() == 8);
      CHECK(count_cores(machine, chosen) == 8);
      const Stretch settled = simulation.run(curve, 20000);
      CHECK(settled.changes == 0);
      CHECK(settled.seconds < 1.01 * settled.seconds_at_choice);
    }
  }
}

TEST_CASE("on a curve that never flattens the width stays full, and exploring costs under 1%") {
  for (const uint32_t cores : {1, 2, 4, 16}) {
    CAPTURE(cores);
    Simulation simulation(synthetic_topology("core:" + std::to_string(cores) + " pu:1"), cores);
    const Stretch stretch = simulation.run(flat_from(kMaxWorkers), 20000);
    CHECK(simulation.chosen().size() == cores);
    CHECK(stretch.changes == 0);
    CHECK(stretch.seconds < 1.01 * stretch.seconds_at_choice);
  }
}

TEST_CASE("fast cores come first, and only as many slow ones as memory can feed") {
  Topology machine = synthetic_topology("package:1 core:12 pu:1");
  for (const uint32_t fast : {3, 5, 8, 11}) {
    machine[fast].speed = 1;
  }
  for (const auto [bandwidth, slow] : {std::pair{12.0, 0}, {15.0, 3}}) {
    const Curve curve = [limit = bandwidth](const std::vector<Cpu>& cpus) {
      return std::min(limit, cpus.size() + 2.0 * std::ranges::count(cpus, 1U, &Cpu::speed));
    };
    Simulation simulation(machine, 1);
    simulation.run(curve, 8000);
    CHECK(std::ranges::count(simulation.chosen(), 1U, &Cpu::speed) == 4);
    CHECK(std::ranges::count(simulation.chosen(), 0U, &Cpu::speed) == slow);
  }
}

TEST_CASE("the width follows a knee that moves, even if the chosen width's speed stays the same") {
  for (uint32_t seed = 1; seed <= 5; ++seed) {
    Simulation simulation(papers_machine(), seed);
    for (const uint32_t knee : {6, 3, 12, 1, 16}) {
      CAPTURE(seed, knee);
      simulation.run(flat_from(knee), 12000);
      CHECK(simulation.chosen().size() == knee);
    }
  }
}

TEST_CASE("the width finds a peak that lies between two slower ends") {
  Simulation simulation(synthetic_topology("package:2 core:16 pu:1"), 1);
  simulation.run(through({{1, 1}, {12, 12}, {32, 3}}), 12000);
  CHECK(simulation.chosen().size() == 12);
}

TEST_CASE("prefill and decode each have their own knee") {
  Simulation simulation(papers_machine(), 1);
  for (uint32_t request = 0; request < 500; ++request) {
    simulation.run(flat_from(10), 8, Phase::kPrefill);
    simulation.run(flat_from(4), 32, Phase::kDecode);
  }
  CHECK(simulation.steering().width(Phase::kPrefill) == 10);
  CHECK(simulation.steering().width(Phase::kDecode) == 4);
}

TEST_CASE("steps of unlike sizes are not compared, and all run at the chosen width") {
  WidthController controller(8);
  uint32_t explored = 0;
  for (uint32_t step = 0; step < 1000; ++step) {
    explored += controller.begin_step(step % 2 == 0 ? 100 : 10) != 8 ? 1 : 0;
    controller.end_step(1);
  }
  CHECK(explored == 0);
}

TEST_CASE("a step whose lent cores have not come is not held against its width") {
  Simulation simulation(synthetic_topology("core:4 pu:1"), 1);
  Steering& steering = simulation.steering();
  Clock::time_point now;
  for (uint32_t step = 0; step < 1000; ++step) {
    steering.begin_step({.work = 1}, now);
    steering.note_latch(slot_bit(0));
    now += std::chrono::milliseconds(1);
    steering.end_step(now);
  }
  CHECK(simulation.chosen().size() == 4);
}

TEST_CASE("a helper stays with the lent core before it") {
  Simulation simulation(synthetic_topology("core:2 pu:1"), 1, "0");
  simulation.run(flat_from(1), 2000);
  CHECK(simulation.chosen().size() == 2);
}

}  // namespace
}  // namespace egang
