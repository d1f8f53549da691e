// Logits depend on the model and the tokens alone.
#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <cstring>
#include <memory>
#include <numeric>
#include <utility>

#include "engine/gang/gang.hpp"
#include "engine/model/network.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/pins.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/tiny_encoder.hpp"
#include "tests/support/tiny_model.hpp"
#include "tests/support/tiny_tower.hpp"

namespace egang::test {
namespace {

const CodePath& path_or_skip(std::string_view name) {
  const CodePath* path = find_code_path(name);
  if (path == nullptr) {
    SKIP("this CPU cannot run the kernels for " << name << "; tests/emulated/run can");
  }
  return *path;
}

// In sections, so that an emulator can run the short one alone.
void check_pinned_tiny_hashes(std::string_view name) {
  const CodePath& path = path_or_skip(name);
  SECTION("brief") {
    for (const auto& [variant, options] : tiny_variants()) {
      CAPTURE(variant);
      CHECK(hash_alone(*load_tiny(options, &path), brief_input(variant)) == pins_of(variant).brief);
    }
    for (const TinyEncoder& encoder : tiny_encoders()) {
      CAPTURE(encoder.architecture);
      CHECK(hash_of_encoder(encoder, &path) == encoder.pin);
    }
    CHECK(hash_of_tower(&path) == kTowerPin);
  }
  SECTION("near") {
    for (const auto& [variant, options] : tiny_variants()) {
      CAPTURE(variant);
      CHECK(hash_alone(*load_tiny(options, &path), near_input()) == pins_of(variant).near);
    }
  }
  SECTION("far") {
    for (const auto& [variant, options] : tiny_variants()) {
      CAPTURE(variant);
      CHECK(hash_alone(*load_one_layer(options, &path), far_input()) == pins_of(variant).far);
    }
  }
}

void check_pinned_real_hash(std::string_view name) {
  const Model model(GgufFile(test_model_path()), {.path = &path_or_skip(name)});
  const ReplayInput input{
      .tokens = random_tokens(17, 49152), .batches = {16, 1}, .first_output = 14};
  CHECK(hash_alone(model, input) == "1121847f4c5f84c3");
}

uint64_t logits_digest(std::span<const float> logits) {
  std::vector<uint64_t> slices;
  while (!logits.empty()) {
    const size_t size = std::min<size_t>(logits.size(), kLogitsPerSlice);
    slices.push_back(slice_digest(logits.first(size)));
    logits = logits.subspan(size);
  }
  return merge_digests(slices);
}

// Else the disk cache would restore what the old arithmetic computed. Leave the old rows in place.
TEST_CASE("Hashes change only with the arithmetic's version") {
  const std::map<uint32_t, std::string> by_version = {{1, "a613c18938d1ba5bdb7b"},
                                                      {2, "a613c189ae96ba5bdb7b"}};
  std::string starts;
  for (const char* variant : {"q4_0", "q8_0", "q4_k", "qwen35", "gemma4"}) {
    starts += pins_of(variant).near.substr(0, 4);
  }
  CHECK(starts == by_version.at(kArithmeticVersion));
}

TEST_CASE("The portable kernels give the pinned hash for every type and architecture") {
  check_pinned_tiny_hashes("portable");
}

TEST_CASE("The portable kernels give the pinned hash for SmolLM2") {
  check_pinned_real_hash("portable");
}

TEST_CASE("AVX2 gives the pinned hash for every type and architecture") {
  check_pinned_tiny_hashes("AVX2");
}

TEST_CASE("AVX2 gives the pinned hash for SmolLM2") {
  check_pinned_real_hash("AVX2");
}

TEST_CASE("NEON gives the pinned hash for every type and architecture", "[neon]") {
  check_pinned_tiny_hashes("NEON");
}

TEST_CASE("NEON with i8mm gives the pinned hash for every type and architecture", "[neon]") {
  check_pinned_tiny_hashes("NEON and i8mm");
}

TEST_CASE("AVX-VNNI gives the pinned hash for every type and architecture", "[avx-vnni]") {
  check_pinned_tiny_hashes("AVX-VNNI");
}

TEST_CASE("AVX-VNNI gives the pinned hash for SmolLM2", "[avx-vnni]") {
  check_pinned_real_hash("AVX-VNNI");
}

TEST_CASE("AVX-512 without VNNI gives the pinned hash for every type and architecture",
          "[avx512]") {
  check_pinned_tiny_hashes("AVX-512 without VNNI");
}

TEST_CASE("AVX-512 without VNNI gives the pinned hash for SmolLM2", "[avx512]") {
  check_pinned_real_hash("AVX-512 without VNNI");
}

TEST_CASE("AVX-512 VNNI gives the pinned hash for every type and architecture", "[vnni]") {
  check_pinned_tiny_hashes("AVX-512 VNNI");
}

TEST_CASE("AVX-512 VNNI gives the pinned hash for SmolLM2", "[vnni]") {
  check_pinned_real_hash("AVX-512 VNNI");
}

TEST_CASE("The path for Zen gives the pinned hash for every type and architecture", "[zen]") {
  check_pinned_tiny_hashes("AVX-512 VNNI for Zen");
}

TEST_CASE("The path for Zen gives the pinned hash for SmolLM2", "[zen]") {
  check_pinned_real_hash("AVX-512 VNNI for Zen");
}

TEST_CASE("AMX gives the pinned hash for every type and architecture", "[amx]") {
  check_pinned_tiny_hashes("AVX-512 VNNI and AMX");
}

TEST_CASE("AMX gives the pinned hash for SmolLM2", "[amx]") {
  check_pinned_real_hash("AVX-512 VNNI and AMX");
}

TEST_CASE("The hash is the same however a prompt is split into batches") {
  for (const auto& [name, options] : tiny_variants()) {
    const auto model = load_tiny(options);
    ReplayInput input = long_input();
    // The batches before this position want no logits, and one batch wants only some.
    input.first_output = 333;
    const std::string expected = hash_alone(*model, input);
    for (const uint32_t batch : {1, 4, 5, 33, 128, 512}) {
      CAPTURE(name, batch);
      input.batches = {batch};
      CHECK(hash_alone(*model, input) == expected);
    }
  }
}

TEST_CASE("The hash is the same when the waves are cut for a wide gang") {
  for (const auto& [name, options] : tiny_variants()) {
    const auto model = load_tiny(options);
    ReplayInput input = long_input();
    input.first_output = 600;
    const std::string expected = hash_alone(*model, input);
    for (const uint32_t slots : {3, 32}) {
      CAPTURE(name, slots);
      ReplayJob replay(*model, input, slots);
      run_alone(replay);
      CHECK(replay.hash() == expected);
    }
  }
}

TEST_CASE("The hash is the same when a batch's attention takes several waves") {
  for (const uint32_t heads : {1, 16}) {
    const auto model = load_tiny({.layers = 1, .heads = 16, .kv_heads = heads, .head_size = 256});
    ReplayInput input = long_input();
    input.first_output = 690;
    input.batches = {345, 345, 10};
    const std::string together = hash_alone(*model, input);
    input.batches = {1};
    CHECK(hash_alone(*model, input) == together);
  }
}

void check_widths_and_churn(const Model& model, const ReplayInput& input) {
  const std::string expected = hash_alone(model, input);
  for (const uint32_t threads : {1, 2, 3, 8}) {
    CAPTURE(threads);
    Gang gang({.threads = threads});
    ReplayJob replay(model, input, gang.slots());
    gang.run(replay);
    CHECK(replay.hash() == expected);
  }

  Gang gang({.threads = 8});
  const auto request = [](uint32_t token) { return token * 37 % 255 + 1; };
  // On a loaded machine, a short job can end before any other worker has had a CPU.
  bool has_churned = false;
  for (int attempt = 0; attempt < 200 && !has_churned; ++attempt) {
    ReplayJob replay(model, input, gang.slots());
    const JobReport report = gang.run(replay, {.request = request});
    has_churned = report.masks >= 3 && report.width >= 2;
    CHECK(replay.hash() == expected);
  }
  CHECK(has_churned);
}

TEST_CASE("The hash is the same for 1, 2, 3 and 8 threads, and while members come and go") {
  for (const auto& [name, options] : tiny_variants()) {
    CAPTURE(name);
    check_widths_and_churn(*load_tiny(options), long_input());
  }
}

TEST_CASE("Past 2,048 positions the hash is the same for every split and width") {
  for (const auto& [name, options] : tiny_variants()) {
    const auto model = load_one_layer(options);
    ReplayInput input = far_input();
    for (const auto& [batch, threads] : {std::pair{1U, 1U}, {4U, 2U}, {33U, 3U}, {512U, 8U}}) {
      CAPTURE(name, batch, threads);
      input.batches = {batch};
      Gang gang({.threads = threads});
      ReplayJob replay(*model, input, gang.slots());
      gang.run(replay);
      CHECK(replay.hash() == pins_of(name).far);
    }
  }
}

TEST_CASE("SmolLM2's hash is the same for 1, 2, 3 and 8 threads, and while members come and go") {
  std::vector<uint32_t> batches(40, 1);
  batches.front() = 110;
  check_widths_and_churn(
      Model(GgufFile(test_model_path())),
      {.tokens = random_tokens(149, 49152), .batches = batches, .first_output = 109});
}

// A gang on few cores seldom lets many workers into one short wave. This always does.
TEST_CASE("The hash is the same when chunks run in any order on any of 32 slots") {
  const auto model = load_tiny(
      tiny_variant(GENERATE("awkward", "qwen35moe", "gemma4", "gemma4-moe", "lfm2", "gpt-oss")));
  ReplayJob replay(*model, long_input(), kMaxWorkers);
  std::mt19937 random(1);
  for (auto waves = replay.next_step(); !waves.empty(); waves = replay.next_step()) {
    for (const Wave& wave : waves) {
      std::vector<uint32_t> order(wave.chunks);
      std::iota(order.begin(), order.end(), 0);
      std::ranges::shuffle(order, random);
      std::array<bool, kMaxWorkers> started{};
      for (const uint32_t index : order) {
        const uint32_t slot = random() % kMaxWorkers;
        wave.run(wave.context, {index, slot, !std::exchange(started[slot], true)});
      }
    }
  }
  CHECK(replay.hash() == hash_alone(*model, long_input()));
}

TEST_CASE("One flipped bit in a weight changes the hash under churn") {
  const auto model = load_tiny({.type = kF32});
  Gang gang({.threads = 3});
  const auto churned_hash = [&] {
    ReplayJob replay(*model, long_input(), gang.slots());
    CHECK(gang.run(replay, {.request = [](uint32_t token) { return token % 7 + 1; }}).masks >= 2);
    return replay.hash();
  };
  const std::string before = churned_hash();
  auto* lowest_byte = const_cast<std::byte*>(model->network().head.tiles);
  *lowest_byte ^= std::byte{1};
  CHECK(churned_hash() != before);
  *lowest_byte ^= std::byte{1};
  CHECK(churned_hash() == before);
}

TEST_CASE("The digest and the best token are those of the logits, and every bit counts") {
  const auto model = load_tiny();
  SequenceState cache(*model, 1);
  Forward forward(*model, {});
  run_alone(forward.plan(std::array{Row{&cache, 100, 0, true}}));
  std::vector<float> logits(forward.logits(0).begin(), forward.logits(0).end());
  REQUIRE(logits.size() == kTinyVocabularySize);
  CHECK(forward.best_token(0) == std::ranges::max_element(logits) - logits.begin());
  CHECK(forward.digest(0) == logits_digest(logits));

  const std::span<std::byte> bytes = std::as_writable_bytes(std::span(logits));
  size_t noticed = 0;
  for (size_t bit = 0; bit < bytes.size() * 8; ++bit) {
    bytes[bit / 8] ^= std::byte{1} << bit % 8;
    noticed += logits_digest(logits) != forward.digest(0) ? 1 : 0;
    bytes[bit / 8] ^= std::byte{1} << bit % 8;
  }
  CHECK(noticed == bytes.size() * 8);
}

TEST_CASE("Of equal logits the best token is the lowest") {
  const TempDir folder;
  GgufWriter writer = tiny_model();
  const std::string zeros(96 * kTinyVocabularySize * sizeof(float), '\0');
  writer.set_tensor("output.weight", {kF32, {96, kTinyVocabularySize}, zeros});
  writer.write(folder.file("flat.gguf"));
  const Model model{GgufFile(folder.file("flat.gguf"))};
  SequenceState cache(model, 1);
  Forward forward(model, {});
  run_alone(forward.plan(std::array{Row{&cache, 100, 0, true}}));
  CHECK(forward.best_token(0) == 0);
}

TEST_CASE("What a cache held before does not matter") {
  const auto model = load_tiny();
  ReplayJob replay(*model, long_input());
  const std::vector<KvStore>& stores = model->config().state.stores;
  for (uint32_t store = 0; store < stores.size(); ++store) {
    const size_t bytes = kPositionsPerPage * stores[store].head_size * sizeof(uint16_t);
    for (uint32_t head = 0; head < stores[store].heads; ++head) {
      for (uint32_t page = 0; page < replay.state().kv().pages().size(); ++page) {
        std::memset(replay.state().keys(store, head, page), 0xff, bytes);
        std::memset(replay.state().values(store, head, page), 0xff, bytes);
      }
    }
  }
  run_alone(replay);
  CHECK(replay.hash() == hash_alone(*model, long_input()));
}

TEST_CASE("Sequences that share batches get the logits that they get alone") {
  const auto model =
      load_tiny(GENERATE(TinyModelOptions{}, TinyModelOptions{.heads = 4, .kv_heads = 4}));
  const std::array tokens{random_tokens(600, kTinyVocabularySize),
                          random_tokens(300, kTinyVocabularySize)};
  for (const uint32_t share : {1, 5}) {
    std::array caches{SequenceState(*model, 600), SequenceState(*model, 300)};
    std::array<LogitsHash, 2> hashes;
    std::array<uint32_t, 2> positions{};
    Forward forward(*model, {.max_outputs = 15});
    while (positions[0] < 600) {
      std::vector<Row> rows;
      for (uint32_t index = 0; index < 3 * share; ++index) {
        const uint32_t sequence = index % 3 % 2;
        const uint32_t position = positions[sequence]++;
        rows.push_back({&caches[sequence], tokens[sequence][position], position, position >= 200});
      }
      run_alone(forward.plan(rows));
      uint32_t output = 0;
      for (const Row& row : rows) {
        if (row.wants_logits) {
          hashes[row.state - caches.data()].add(forward.digest(output++));
        }
      }
    }
    CHECK(hashes[0].hex() == hash_alone(*model, {.tokens = tokens[0], .first_output = 200}));
    CHECK(hashes[1].hex() == hash_alone(*model, {.tokens = tokens[1], .first_output = 200}));
  }
}

TEST_CASE("A batch that breaks a limit gets no waves") {
  const auto model = load_tiny();
  SequenceState small(*model, 10);
  SequenceState large(*model, 30);
  Forward forward(*model, {.max_batch = 2, .max_context = 20});
  const auto refused = [&](const std::vector<Row>& rows) { return forward.plan(rows).empty(); };
  CHECK_FALSE(refused({{&small, kTinyVocabularySize - 1, 9, true}, {&large, 0, 19, false}}));
  CHECK(refused({}));
  CHECK(refused({{nullptr, 0, 0, true}}));
  CHECK(refused({{&small, kTinyVocabularySize, 0, true}}));
  CHECK(refused({{&small, 0, 10, true}}));
  CHECK(refused({{&large, 0, 20, true}}));
  CHECK(refused({{&small, 0, 0, true}, {&small, 0, 1, true}}));
  CHECK(refused({{&small, 0, 0, false}, {&small, 0, 1, false}, {&small, 0, 2, false}}));
  CHECK_THROWS(Forward(*model, {.max_batch = 513}));
  CHECK_THROWS(Forward(*model, {.slots = 0}));
}

}  // namespace
}  // namespace egang::test
