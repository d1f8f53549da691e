#include "daemon/bench/wave_simulator.hpp"

#include <catch2/catch_test_macros.hpp>

namespace egang::test {
namespace {

TEST_CASE("A simulated wave lasts as long as its slowest worker, who may steal") {
  CHECK(simulate_wave({.chunks = {1, 1, 1, 1, 1}}, 4, {}) == 2);
  CHECK(simulate_wave({.chunks = {4, 1, 1, 1, 1, 1}}, 2, {}) == 5);
  CHECK(simulate_wave({.chunks = {3}}, 16, {}) == 3);
}

TEST_CASE("Each simulated worker prepares once, and memory and the barrier bound a wave") {
  const TimedWave wave{.chunks = {1, 1, 1, 1}, .preparation = 2, .bytes = 100};
  CHECK(simulate_wave(wave, 1, {.barrier = 9}) == 6);
  CHECK(simulate_wave(wave, 2, {.barrier = 9}) == 13);
  CHECK(simulate_wave(wave, 4, {.barrier = 1, .bandwidth = 20}) == 6);
  CHECK(ideal_step({&wave, 1}, 4, {.barrier = 1}) == 1.5);
  CHECK(ideal_step({&wave, 1}, 4, {.bandwidth = 20}) == 5);
}

}  // namespace
}  // namespace egang::test
