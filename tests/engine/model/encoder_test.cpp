// An encoder's output depends on the model and the input alone.
#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <random>

#include "engine/gang/gang.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/tiny_encoder.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

TEST_CASE("An encoder gives an input the same bits alone, in any pack, and at any width") {
  std::vector<std::vector<uint32_t>> inputs = encoder_inputs();
  // Several slices, and more short inputs than one pack takes.
  inputs.push_back(random_tokens(kMaxBatch + 9, kTinyVocabularySize));
  for (uint32_t token = 0; token < 2 * kMaxPackedInputs; ++token) {
    inputs.emplace_back(1 + token % 3, token);
  }
  Gang gang({.threads = 3});
  std::mt19937 random(1);
  for (const TinyEncoder& encoder : tiny_encoders()) {
    CAPTURE(encoder.architecture, encoder.pooling);
    const std::unique_ptr<Model> model = encoder.load();
    std::map<std::vector<uint32_t>, uint64_t> alone;
    for (const std::vector<uint32_t>& input : inputs) {
      EncoderReplay replay(*model, {input});
      run_alone(replay);
      alone[input] = replay.digests().at(0);
    }
    CHECK(alone.at(inputs[0]) != alone.at(inputs[1]));
    for (const uint32_t slots : {gang.slots(), kMaxWorkers}) {
      std::ranges::shuffle(inputs, random);
      EncoderReplay replay(*model, inputs, slots);
      gang.run(replay,
               {.request = [&](uint32_t step) { return first_slots(1 + step % gang.slots()); }});
      std::vector<uint64_t> expected(inputs.size());
      std::ranges::transform(inputs, expected.begin(),
                             [&](const auto& one) { return alone.at(one); });
      CHECK(replay.digests() == expected);
    }
  }
}

TEST_CASE("An encoder takes no input past its limits, and generates no text") {
  const std::unique_ptr<Model> model = tiny_encoders().front().load();
  const EncoderForward pack(*model, 1, 600);
  CHECK(pack.can_run({std::vector<uint32_t>(600, kTinyVocabularySize - 1)}));
  CHECK_FALSE(pack.can_run({std::vector<uint32_t>(601, 0)}));
  CHECK_FALSE(pack.can_run({std::vector<uint32_t>(1, kTinyVocabularySize)}));
  CHECK_FALSE(pack.can_run({}));
  CHECK_THROWS_AS(Forward(*model, {}), Error);
}

}  // namespace
}  // namespace egang::test
