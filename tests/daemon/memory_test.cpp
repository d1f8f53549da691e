// However short memory is, and whatever else goes on, an answer is that of an unhurried run.
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <random>
#include <thread>

#include "tests/daemon/rigs.hpp"

namespace egang::test {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kMebibyte = uint64_t{1} << 20;

void await_condition(const std::function<bool()>& holds) {
  const auto deadline = Clock::now() + 2min;
  while (!holds() && Clock::now() < deadline) {
    std::this_thread::sleep_for(2ms);
  }
  REQUIRE(holds());
}

uint64_t bytes_for(EngineRig& rig, ModelId id, uint32_t positions) {
  const Footprint footprint = rig.engine().registry().acquire(id, [] {})->footprint();
  return footprint.header_bytes + footprint.loaded_bytes +
         footprint.config.state.bytes_for(positions);
}

bool is_loaded(EngineRig& rig, ModelId id) {
  return rig.engine().registry().list()[id].state == ModelStatus::State::kLoaded;
}

// Its prompt begins as others do, and it has at most 900 positions.
Request varied_request(std::mt19937& random) {
  const auto one_of = [&](auto... values) {
    return std::array{values...}[random() % sizeof...(values)];
  };
  Request request = greedy(joined({words(one_of(1, 130, 400)), {2}, words(1 + random() % 200)}),
                           one_of(1U, 20U, 150U, 290U));
  request.generate().sampling = {.temperature = one_of(0.0F, 1.0F), .seed = random()};
  request.generate().logprobs = random() % 4 == 0 ? std::optional(2U) : std::nullopt;
  request.generate().scores_prompt = request.generate().logprobs && random() % 3 == 0;
  request.caller.user = random() % 3;
  request.cache.enabled = random() % 5 != 0;
  request.gang.trace = random() % 8 == 0;
  if (random() % 8 == 0) {
    request.task = ProbeTask{{words(3), words(40), words(2)}};
  }
  return request;
}

TEST_CASE("Budgets, pauses, evictions, changes of model and cancellations change no answer") {
  const std::vector<std::vector<std::string>> trios = {{"q4_0", "qwen35", "gemma4"},
                                                       {"phi3", "lfm2", "qwen3moe"},
                                                       {"gpt-oss", "smollm3", "qwen35moe"},
                                                       {"gemma3", "granite", "mistral3"}};
  const uint32_t seed = GENERATE(0, 1, 2, 3);
  std::mt19937 random(seed);
  EngineRig unhurried(trios[seed], {});
  uint64_t largest = 0;
  uint64_t sum = 0;
  for (ModelId id = 0; id < 3; ++id) {
    largest = std::max(largest, bytes_for(unhurried, id, 900));
    sum += bytes_for(unhurried, id, 0);
  }
  EngineRig rig(trios[seed], {});
  uint64_t pauses = 0;
  uint64_t loads = 0;
  // From room for one model and one sequence, up to all the models and little else.
  const std::array budgets = {largest * 9 / 8, largest * 3 / 2, std::max(sum, largest * 2)};
  // Whether requests overlap is a matter of timing, so it goes on until memory has been short.
  for (size_t round = 0; round < budgets.size() || (pauses + loads == 0 && round < 30); ++round) {
    const uint64_t budget = budgets[round % budgets.size()];
    CAPTURE(seed, budget);
    EngineOptions options{.parallel = 4, .memory_bytes = budget};
    if (random() % 2 == 0) {
      options.disk_cache = {rig.folder().file("disk"), 4 * kMebibyte};
    }
    rig.restart(options);
    std::vector<std::shared_ptr<Generation>> all;
    for (int index = 0; index < 16; ++index) {
      all.push_back(rig.submit(varied_request(random), index < 8 ? seed % 3 : random() % 3));
      std::this_thread::sleep_for(random() % 3 * 2ms);
      if (random() % 6 == 0) {
        all[random() % all.size()]->cancel();
      } else if (random() % 8 == 0) {
        rig.engine().registry().expire(random() % 3);
      }
    }
    // What has been read is let go, as a reply is.
    std::vector<std::pair<ModelId, Outcome>> outcomes;
    while (!all.empty()) {
      await_condition([&] { return std::ranges::any_of(all, &Generation::result); });
      const auto ended = std::ranges::find_if(all, &Generation::result);
      if (!(*ended)->cancelled()) {
        outcomes.emplace_back((*ended)->model()->id(), await_outcome(*ended));
      }
      all.erase(ended);
    }
    for (const auto& [id, outcome] : outcomes) {
      const Outcome plain = unhurried.run(uncached(outcome.request), id);
      REQUIRE(outcome.result.ending == plain.result.ending);
      CHECK(outcome.result.logits_hash == plain.result.logits_hash);
      CHECK(outcome.tokens == plain.tokens);
      CHECK(outcome.logprobs == plain.logprobs);
      CHECK(outcome.result.candidate_logprobs == plain.result.candidate_logprobs);
    }
    pauses += rig.engine().memory_status().pauses;
    for (const ModelStatus& model : rig.engine().registry().list()) {
      loads += model.loads > 1 ? model.loads - 1 : 0;
      rig.engine().registry().expire(model.id);
    }
    await_condition([&] { return rig.engine().memory_status().used == 0; });
  }
  CHECK(pauses + loads > 0);
}

TEST_CASE("Answers that outgrow the budget together are paused, and the oldest never is") {
  const std::string family = GENERATE("q4_0", "qwen35", "gemma4");
  CAPTURE(family);
  EngineRig rig({family}, {});
  const auto request = [](uint32_t index) { return uncached(greedy(words(10 + index), 1500)); };
  std::vector<std::string> hashes(4);
  for (uint32_t index = 0; index < 4; ++index) {
    hashes[index] = rig.run(request(index)).result.logits_hash;
  }
  rig.restart({.memory_bytes = bytes_for(rig, 0, 1520) * 16 / 15 + (200 << 10)});
  std::vector<std::shared_ptr<Generation>> all(4);
  for (uint32_t index = 0; index < 4; ++index) {
    all[index] = rig.submit(request(index));
  }
  for (uint32_t index = 0; index < 4; ++index) {
    const GenerationResult result = await_outcome(std::exchange(all[index], nullptr)).result;
    CHECK(result.logits_hash == hashes[index]);
    CHECK((index > 0 || result.pauses == 0));
  }
  CHECK(rig.engine().memory_status().pauses > 0);
  CHECK(rig.engine().memory_status().pauses < 20);
}

TEST_CASE("When other programs need memory, cached prefixes go first and then idle models") {
  std::atomic<uint64_t> available = 1024 * kMebibyte;
  std::atomic<double> pressure = 0;
  EngineRig rig({"q4_0"}, {.read_memory = [&] { return MemoryReading{available, 0, pressure}; }});
  Engine& engine = rig.engine();
  const std::string hash = rig.run(greedy(words(1000))).result.logits_hash;
  REQUIRE(engine.memory_status().cache_bytes > 0);

  // The margin is a sixteenth of the most that there has been.
  SECTION("as little is available") {
    // The request's own memory is released a moment after its answer.
    await_condition([&] { return engine.memory_limit().budget().used(MemoryUse::kRequests) == 0; });
    available =
        64 * kMebibyte + engine.memory_status().used - engine.memory_status().cache_bytes / 2;
    await_condition([&] { return engine.memory_status().cache_bytes == 0; });
    CHECK(is_loaded(rig, 0));
    available = 60 * kMebibyte;
  }
  SECTION("as they are waiting for memory") {
    available = 200 * kMebibyte;
    pressure = 0.3;
    await_condition([&] { return engine.memory_status().cache_bytes == 0; });
  }
  await_condition([&] { return !is_loaded(rig, 0); });
  // One request at a time is still served, out of the margin.
  CHECK(rig.run(greedy(words(1000))).result.logits_hash == hash);
}

TEST_CASE("A request gets an error if other programs never give its memory back") {
  std::atomic<uint64_t> available = 1024 * kMebibyte;
  EngineRig rig({"q4_0"}, {.read_memory = [&] { return MemoryReading{available}; }});
  const std::shared_ptr<const ModelInfo> held = rig.engine().registry().acquire(0, [] {});
  available = kMebibyte;
  rig.engine().memory_limit().refresh({});
  CHECK(rig.run(greedy(words(10))).result.ending == Ending::kOutOfMemory);
  available = 1024 * kMebibyte;
  CHECK(rig.run(greedy(words(10))).result.ending == Ending::kLength);
}

TEST_CASE("The model that is unloaded is the least wanted, and of those the least recently used") {
  using Demand = ResidentModel::Demand;
  const auto at = [](int second) { return Clock::time_point(second * 1s); };
  std::vector<ResidentModel> models = {
      {0, true, Demand::kIdle, at(0)},     {1, false, Demand::kRunning, at(1)},
      {2, false, Demand::kAwaited, at(2)}, {3, false, Demand::kQueued, at(3)},
      {4, false, Demand::kIdle, at(5)},    {5, false, Demand::kIdle, at(4)}};
  CHECK(choose_eviction(models, Demand::kAwaited) == 5U);
  models.resize(4);
  CHECK(choose_eviction(models, Demand::kIdle) == std::nullopt);
  CHECK(choose_eviction(models, Demand::kQueued) == 3U);
  models.resize(3);
  CHECK(choose_eviction(models, Demand::kQueued) == std::nullopt);
  CHECK(choose_eviction(models, Demand::kAwaited) == 2U);
  models.resize(2);
  CHECK(choose_eviction(models, Demand::kAwaited) == std::nullopt);
}

}  // namespace
}  // namespace egang::test
