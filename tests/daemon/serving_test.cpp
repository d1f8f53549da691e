#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <cstdlib>
#include <new>

#include "daemon/serving/batch_job.hpp"
#include "engine/sampling/drafts/lookup.hpp"
#include "tests/daemon/rigs.hpp"

namespace {
thread_local size_t allocations = 0;
}

// The array and nothrow forms call these. ThreadSanitizer has its own, and does not run this test.
#if !__has_feature(thread_sanitizer)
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
#endif

namespace egang::test {
namespace {

TEST_CASE("nothing on a step's path allocates") {
  const std::string family = GENERATE("q4_0", "qwen35moe", "gemma4", "phi3", "lfm2");
  BareRig rig(family, family);
  Members members;
  Member& member = rig.add(
      members,
      {.prompt = std::vector<Token>(300, 7),
       .task =
           GenerateTask{.max_tokens = 50,
                        .sampling = {.temperature = 1, .top_k = 200, .top_p = 0.9F, .min_p = 0.01F},
                        .penalties = {.repeat = 1.5F, .frequency = 1, .bias = {{5, 1}}},
                        .stop = {"a stop string that never comes"},
                        .ignore_eos = true,
                        .logprobs = 20},
       .cache = {.partition = {"so that it fills checkpoints"}},
       .stream = true},
      std::make_unique<Lookup>());
  Sequence& sequence = *member.sequence;
  const Generation& generation = member.generation();
  BatchJob job = rig.job_of(std::array{&sequence});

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
