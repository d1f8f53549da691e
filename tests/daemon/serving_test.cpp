#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <cstdlib>
#include <new>

#include "daemon/serving/batch_job.hpp"
#include "daemon/serving/speculation/speculation.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/tiny_model.hpp"

namespace {
thread_local size_t allocations = 0;
}

// The array and nothrow forms call these.
void* operator new(size_t bytes) {
  ++allocations;
  if (void* memory = std::malloc(bytes == 0 ? 1 : bytes)) {
    return memory;
  }
  throw std::bad_alloc();
}

void operator delete(void* memory) noexcept {
  std::free(memory);
}

void operator delete(void* memory, size_t /*bytes*/) noexcept {
  std::free(memory);
}

namespace egang::test {
namespace {

TEST_CASE("nothing on a step's path allocates") {
  const TempDir folder;
  tiny_model(tiny_variant(GENERATE("q4_0", "qwen35moe", "gemma4", "phi3", "lfm2")))
      .write(folder.file("tiny.gguf"));
  const ModelInfo served(
      {.path = folder.file("tiny.gguf"), .draft_path = folder.file("tiny.gguf")});
  SequenceState cache(served.model(), served.context());
  cache.keep_checkpoints(0, std::array{200U});
  Forward forward(served.model(), {.max_outputs = 8});
  Generation generation(
      {.prompt = std::vector<Token>(300, 7),
       .max_tokens = 50,
       .sampling = {.temperature = 1, .top_k = 200, .top_p = 0.9F, .min_p = 0.01F},
       .stop = {"a stop string that never comes"},
       .ignore_eos = true,
       .stream = true,
       .penalties = {.repeat = 1.5F, .frequency = 1, .bias = {{5, 1}}},
       .logprobs = 20});
  Speculation speculation(served, forward.options(), 0);
  RowCosts costs = RowCosts::fixed(0);
  Sequence sequence(generation, served.model(), served.tokenizer(), cache, 0,
                    speculation.sources_for(generation.request()));
  BatchJob job(std::array{&sequence}, forward,
               {.speculation = {&costs, speculation.tools().draft}});

  const size_t before = allocations;
  for (auto waves = job.next_step(); !waves.empty(); waves = job.next_step()) {
    for (const Wave& wave : waves) {
      for (uint32_t index = 0; index < wave.chunks; ++index) {
        wave.run(wave.context, {.index = index, .slot = 0, .first = index == 0});
      }
    }
  }
  const size_t after = allocations;

  CHECK(before > 0);
  CHECK(after == before);
  CHECK(generation.tokens().size() == 50);
  CHECK(sequence.result().ending == Ending::kLength);
  CHECK(sequence.result().drafted > 0);
}

}  // namespace
}  // namespace egang::test
