// Each family with what a generator does: turns that reuse a prompt, probes, batches, cancelling.
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <list>

#include "daemon/serving/batch_job.hpp"
#include "daemon/serving/generator.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

using Tokens = std::vector<Token>;

// It ends a message in the shapes' vocabulary.
constexpr Token kEndOfMessage = 2;

Tokens words(uint32_t count) {
  Tokens tokens = random_tokens(count, 250);
  for (Token& token : tokens) {
    token += 3;
  }
  return tokens;
}

Tokens joined(std::initializer_list<Tokens> parts) {
  Tokens tokens;
  for (const Tokens& part : parts) {
    tokens.insert(tokens.end(), part.begin(), part.end());
  }
  return tokens;
}

Request request_for(Tokens prompt, uint32_t max_tokens = 4) {
  return {.prompt = std::move(prompt),
          .max_tokens = max_tokens,
          .sampling = {.temperature = 0},
          .ignore_eos = true,
          .partition = {"a test"}};
}

struct Serving {
  explicit Serving(const std::string& variant, std::optional<size_t> cache_bytes = {})
      : served({.path = saved(variant)}),
        generator(served, {.threads = 2, .lend = LendMode::kNone, .cache_bytes = cache_bytes}) {}

  std::string saved(const std::string& variant) const {
    tiny_model(tiny_variant(variant)).write(folder.file("model.gguf"));
    return folder.file("model.gguf");
  }

  GenerationResult run(const Request& request) {
    Generation generation(request);
    return generator.run(generation);
  }

  GenerationResult run_cold(Request request) {
    request.cached = false;
    request.partition.key = "";
    return run(request);
  }

  // Returns how many of its tokens came from the cache.
  uint32_t check_as_cold(const Request& request) {
    const GenerationResult warm = run(request);
    const GenerationResult cold = run_cold(request);
    CHECK(cold.cached_tokens == 0);
    CHECK(warm.failure.empty());
    CHECK(warm.logits_hash == cold.logits_hash);
    return warm.cached_tokens;
  }

  TempDir folder;
  ModelInfo served;
  Generator generator;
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
  Generation generation(request_for(first, 700));
  serving.generator.run(generation);
  const Tokens answer(generation.tokens().begin(), generation.tokens().end());

  CHECK(serving.check_as_cold(request_for(joined({first, words(30)}))) == first.size());
  CHECK(serving.check_as_cold(request_for(joined({asked, words(31)}))) == asked.size());
  CHECK(serving.check_as_cold(request_for(first)) >= asked.size());
  CHECK(serving.check_as_cold(request_for(joined({system, words(32)}))) == system.size());
  CHECK(serving.check_as_cold(request_for(joined({first, answer, words(9)}))) ==
        first.size() + answer.size() - 1);
}

TEST_CASE("A raw prompt is reused though its last tokens change") {
  Serving serving("qwen35");
  Tokens prompt = words(200);
  serving.run(request_for(prompt));
  CHECK(serving.check_as_cold(request_for(prompt)) == 199);
  prompt[190] ^= 1;
  CHECK(serving.check_as_cold(request_for(prompt)) == 184);
  // The second prompt that parts at one place finds a checkpoint there.
  prompt[100] ^= 1;
  CHECK(serving.check_as_cold(request_for(prompt)) == 0);
  prompt[100] ^= 2;
  CHECK(serving.check_as_cold(request_for(prompt)) == 100);
}

TEST_CASE("Checkpoints stay inside the cache's budget") {
  constexpr size_t kBudget = 100'000;
  Serving serving("qwen35moe", kBudget);
  const Tokens first = joined({words(40), {kEndOfMessage}, words(41), {kEndOfMessage}, words(4)});
  serving.run(request_for(first));
  CHECK(serving.generator.cache_bytes() > 0);
  CHECK(serving.generator.cache_bytes() <= kBudget);
  CHECK(serving.check_as_cold(request_for(joined({first, words(5)}))) >= 83);
}

TEST_CASE("A probe scores each candidate as it would alone") {
  const std::string family = each_family();
  CAPTURE(family);
  Serving serving(family);
  // The longer ones pass LongRoPE's original context, and the last is more than a ring takes back.
  Request request = request_for(words(60), 0);
  request.candidates = {words(3), words(9), words(1), words(700), words(2)};
  const std::vector<double> together = serving.run_cold(request).candidate_logprobs;
  CHECK(serving.run(request).candidate_logprobs == together);
  CHECK(serving.run(request).candidate_logprobs == together);
  for (size_t index = 0; index < together.size(); ++index) {
    Request alone = request;
    alone.candidates = {request.candidates[index]};
    CHECK(serving.run_cold(alone).candidate_logprobs == std::vector{together[index]});
  }
}

TEST_CASE("An answer that outgrows LongRoPE's original context goes on as a longer prompt would") {
  Serving serving("phi3");
  Generation across(request_for(words(60), 20));
  serving.generator.run(across);
  const Tokens answer(across.tokens().begin(), across.tokens().end());
  Request request = request_for(joined({words(60), {answer.begin(), answer.begin() + 5}}), 15);
  request.cached = false;
  Generation after(request);
  serving.generator.run(after);
  CHECK(std::ranges::equal(after.tokens(), std::span(answer).subspan(5)));
  CHECK(serving.check_as_cold(request_for(words(60))) == 0);
}

TEST_CASE("Sequences of a batch get the logits that they get alone") {
  const std::string family = each_family();
  CAPTURE(family);
  Serving serving(family);
  const Model& model = serving.served.model();
  Forward forward(model, {.max_outputs = 6});
  std::list<Generation> generations;
  std::list<SequenceState> states;
  std::list<Sequence> sequences;
  for (const uint32_t length : {1, 300, 7, 62, 150, 33}) {
    sequences.emplace_back(generations.emplace_back(request_for(words(length), 3 + length % 17)),
                           model, serving.served.tokenizer(), states.emplace_back(model, 400));
  }
  for (std::vector<Sequence*> running;; running.clear()) {
    for (Sequence& sequence : sequences) {
      if (!sequence.has_ended()) {
        running.push_back(&sequence);
      }
    }
    if (running.empty()) {
      break;
    }
    BatchJob job(running, forward, {});
    run_alone(job);
  }
  for (const Sequence& sequence : sequences) {
    CHECK(sequence.result().logits_hash ==
          serving.run_cold(sequence.generation().request()).logits_hash);
  }
}

TEST_CASE("What a cancelled token left half done is not reused") {
  const std::string family = each_family();
  CAPTURE(family);
  Serving serving(family);
  const Model& model = serving.served.model();
  PrefixCache cache(model, serving.served.tokenizer(), 2000, size_t{1} << 30);
  Forward forward(model, {});
  const auto start = [&](Generation& generation, PrefixCache::Found& found) {
    return Sequence(generation, model, serving.served.tokenizer(), *found.state, found.length);
  };

  Generation cancelled(request_for(words(300), 50));
  PrefixCache::Found found = cache.take(cancelled.request());
  Sequence first = start(cancelled, found);
  BatchJob job(std::array{&first}, forward, {});
  for (int token = 0; token < 6; ++token) {
    run_alone(job.next_step());
  }
  const std::span<const Wave> waves = job.next_step();
  run_alone(waves.first(waves.size() / 2));
  cancelled.cancel();
  REQUIRE(job.drops_step());
  REQUIRE(job.next_step().empty());
  cache.keep(cancelled.request(), std::move(found.state), first.computed());

  Generation next(request_for(
      joined({words(300), {cancelled.tokens().begin(), cancelled.tokens().end()}, words(3)})));
  found = cache.take(next.request());
  CHECK(found.length >= 299);
  Sequence second = start(next, found);
  BatchJob rest(std::array{&second}, forward, {});
  run_alone(rest);
  CHECK(second.result().logits_hash == serving.run_cold(next.request()).logits_hash);
}

}  // namespace
}  // namespace egang::test
