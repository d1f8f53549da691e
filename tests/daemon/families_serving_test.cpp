// Each family with what the engine does: turns that reuse a prompt, probes, batches, cancelling.
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>

#include "tests/daemon/rigs.hpp"

namespace egang::test {
namespace {

// It ends a message in the shapes' vocabulary.
constexpr Token kEndOfMessage = 2;

class Serving : public EngineRig {
 public:
  explicit Serving(const std::string& variant, std::optional<size_t> cache_bytes = {})
      : EngineRig({variant}, {.cache_bytes = cache_bytes}) {}

  // Returns how many of its tokens came from the cache.
  uint32_t check_as_cold(const Request& request) {
    const GenerationResult warm = run(request).result;
    const GenerationResult cold = run(uncached(request)).result;
    CHECK(cold.cached_tokens == 0);
    CHECK(warm.failure.empty());
    CHECK(warm.logits_hash == cold.logits_hash);
    return warm.cached_tokens;
  }
};

std::string each_family() {
  return GENERATE(as<std::string>(), "qwen3moe", "qwen35", "qwen35moe", "gemma3", "gemma4",
                  "gemma4-moe", "phi3", "lfm2", "gpt-oss", "granite", "smollm3", "mistral3");
}

TEST_CASE("A second turn reuses all up to the last answer, also when that was rewritten") {
  const std::string family = each_family();
  CAPTURE(family);
  Serving serving(family);
  const Tokens system = joined({words(100), {kEndOfMessage}});
  const Tokens asked = joined({system, words(700), {kEndOfMessage}});
  const Tokens first = joined({asked, words(4)});
  // The answer is longer than a ring can take back.
  const Tokens answer = serving.run(greedy(first, 700)).tokens;

  CHECK(serving.check_as_cold(greedy(joined({first, words(30)}))) == first.size());
  CHECK(serving.check_as_cold(greedy(joined({asked, words(31)}))) == asked.size());
  CHECK(serving.check_as_cold(greedy(first)) >= asked.size());
  CHECK(serving.check_as_cold(greedy(joined({system, words(32)}))) == system.size());
  CHECK(serving.check_as_cold(greedy(joined({first, answer, words(9)}))) ==
        first.size() + answer.size() - 1);
}

TEST_CASE("A raw prompt is reused though its last tokens change") {
  Serving serving("qwen35");
  Tokens prompt = words(200);
  serving.run(greedy(prompt));
  CHECK(serving.check_as_cold(greedy(prompt)) == 199);
  prompt[190] ^= 1;
  CHECK(serving.check_as_cold(greedy(prompt)) == 184);
  // The second prompt that parts at one place finds a checkpoint there.
  prompt[100] ^= 1;
  CHECK(serving.check_as_cold(greedy(prompt)) == 0);
  prompt[100] ^= 2;
  CHECK(serving.check_as_cold(greedy(prompt)) == 100);
}

TEST_CASE("Checkpoints stay inside the cache's budget") {
  constexpr size_t kBudget = 100'000;
  Serving serving("qwen35moe", kBudget);
  const Tokens first = joined({words(40), {kEndOfMessage}, words(41), {kEndOfMessage}, words(4)});
  serving.run(greedy(first));
  CHECK(serving.engine().memory_status().cache_bytes > 0);
  CHECK(serving.engine().memory_status().cache_bytes <= kBudget);
  CHECK(serving.check_as_cold(greedy(joined({first, words(5)}))) >= 83);
}

TEST_CASE("A probe scores each candidate as it would alone") {
  const std::string family = each_family();
  CAPTURE(family);
  Serving serving(family);
  // The longer ones pass LongRoPE's original context, and the last is more than a ring takes back.
  const std::vector<Tokens> candidates = {words(3), words(9), words(1), words(700), words(2)};
  Request request = greedy(words(60));
  request.task = ProbeTask{candidates};
  const std::vector<double> together = serving.run(uncached(request)).result.candidate_logprobs;
  REQUIRE(together.size() == candidates.size());
  CHECK(serving.run(request).result.candidate_logprobs == together);
  CHECK(serving.run(request).result.candidate_logprobs == together);
  for (size_t index = 0; index < together.size(); ++index) {
    request.task = ProbeTask{{candidates[index]}};
    CHECK(serving.run(uncached(request)).result.candidate_logprobs == std::vector{together[index]});
  }
}

TEST_CASE("An answer that outgrows LongRoPE's original context goes on as a longer prompt would") {
  Serving serving("phi3");
  const Tokens answer = serving.run(greedy(words(60), 20)).tokens;
  const Request after =
      uncached(greedy(joined({words(60), {answer.begin(), answer.begin() + 5}}), 15));
  CHECK(std::ranges::equal(serving.run(after).tokens, std::span(answer).subspan(5)));
  CHECK(serving.check_as_cold(greedy(words(60))) == 0);
}

TEST_CASE("Sequences of a batch get the logits that they get alone") {
  const std::string family = each_family();
  CAPTURE(family);
  BareRig rig(family);
  Members members;
  for (const uint32_t length : {1, 300, 7, 62, 150, 33}) {
    rig.add(members, greedy(words(length), 3 + length % 17));
  }
  for (const Outcome& outcome : rig.finish(members, [](BatchJob& job) { run_alone(job); })) {
    CHECK(outcome.result.logits_hash == rig.alone(outcome.request).result.logits_hash);
  }
}

TEST_CASE("What a cancelled step left half done is not reused") {
  const std::string family = each_family();
  CAPTURE(family);
  BareRig rig(family);
  const auto run = [](BatchJob& job) { run_alone(job); };
  Members members;
  Member& first = rig.add(members, greedy(words(300), 50));
  BatchJob job = rig.job_of(std::array{first.sequence.get()});
  for (int step = 0; step < 6; ++step) {
    run_alone(job.next_step());
  }
  const std::span<const Wave> waves = job.next_step();
  run_alone(waves.first(waves.size() / 2));
  first.generation().cancel();
  REQUIRE(job.drops_step());
  REQUIRE(job.next_step().empty());
  const Tokens drawn = rig.finish(members, run).front().tokens;

  const Request next = greedy(joined({words(300), drawn, words(3)}));
  rig.add(members, next);
  const GenerationResult result = rig.finish(members, run).front().result;
  CHECK(result.cached_tokens >= 299);
  CHECK(result.logits_hash == rig.alone(next).result.logits_hash);
}

TEST_CASE("Requests that come together compute their common prefix once") {
  const std::string family = each_family();
  CAPTURE(family);
  Serving serving(family);
  constexpr uint32_t kShared = 900;
  std::vector<std::shared_ptr<Generation>> all;
  for (uint32_t length = 10; length < 18; ++length) {
    all.push_back(serving.submit(greedy(joined({words(kShared), {kEndOfMessage}, words(length)}))));
  }
  std::vector<Outcome> outcomes;
  std::ranges::transform(all, std::back_inserter(outcomes), await_outcome);
  CHECK(serving.engine().registry().counts(0).prefilled < kShared + 8 * 20);
  for (const Outcome& outcome : outcomes) {
    CHECK(outcome.result.logits_hash == serving.run(uncached(outcome.request)).result.logits_hash);
  }
}

}  // namespace
}  // namespace egang::test
