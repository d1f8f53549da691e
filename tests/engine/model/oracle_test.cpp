// Against llama.cpp's answers on the same files. tests/oracle/regenerate makes them.
#include <fmt/core.h>

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <cmath>
#include <fstream>
#include <functional>
#include <iterator>
#include <nlohmann/json.hpp>

#include "daemon/bench/shapes.hpp"
#include "engine/text/tokenizer.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/replay.hpp"
#include "tests/support/tiny_model.hpp"

namespace egang::test {
namespace {

struct Prediction {
  uint32_t token = 0;
  uint32_t next = 0;
  uint32_t top = 0;
  double log_probability = 0;  // of next
};

std::vector<Prediction> read_golden(const std::string& name) {
  std::ifstream file(source_path("tests/oracle/golden/" + name + ".txt"));
  std::vector<Prediction> golden;
  for (Prediction line; file >> line.token >> line.next >> line.top >> line.log_probability;) {
    golden.push_back(line);
  }
  REQUIRE(golden.size() > 128);
  return golden;
}

struct Agreement {
  size_t positions = 0;
  double perplexity = 0;
  double their_perplexity = 0;
  double same_top = 0;       // a share of the positions
  double largest_error = 0;  // of a log-probability
  double mean_error = 0;
};

Agreement compare(const Model& model, const std::vector<Prediction>& golden) {
  ReplayInput input{.tokens = {}, .batches = {128}};
  for (const Prediction& line : golden) {
    input.tokens.push_back(line.token);
  }
  Agreement result;
  double ours = 0;
  double theirs = 0;
  ReplayJob replay(model, input, 1, [&](uint32_t position, const Forward& forward, uint32_t row) {
    const Prediction& expected = golden[position];
    const uint32_t top = forward.best_token(row);
    const double value = log_probability(forward, row, expected.next);
    ++result.positions;
    ours += value;
    theirs += expected.log_probability;
    result.same_top += top == expected.top ? 1 : 0;
    const double error = std::abs(value - expected.log_probability);
    result.largest_error = std::max(result.largest_error, error);
    result.mean_error += error / golden.size();
  });
  run_alone(replay);
  REQUIRE(result.positions == golden.size());
  REQUIRE(std::isfinite(ours));
  result.perplexity = std::exp(-ours / result.positions);
  result.their_perplexity = std::exp(-theirs / result.positions);
  result.same_top /= result.positions;
  return result;
}

TEST_CASE("SmolLM2 splits varied text into the same tokens as llama.cpp") {
  const Tokenizer tokenizer(read_vocabulary(GgufFile(test_model_path())));
  std::ifstream cases(source_path("tests/oracle/golden/smollm2.tokens.json"));
  const auto golden = nlohmann::json::parse(cases);
  REQUIRE(golden.size() > 20);
  for (const auto& entry : golden) {
    const std::string text = entry.at("text");
    CAPTURE(text);
    CHECK(tokenizer.encode(text) == entry.at("ids").get<std::vector<Token>>());
  }

  const std::vector<Prediction> lines = read_golden("smollm2");
  std::vector<Token> expected(1, lines.front().token);
  std::ranges::transform(lines, std::back_inserter(expected), &Prediction::next);
  std::ifstream text(source_path("tests/oracle/text.txt"));
  CHECK(tokenizer.encode(std::string(std::istreambuf_iterator<char>(text), {})) == expected);
}

TEST_CASE("SmolLM2 predicts a long text as llama.cpp does") {
  const Model model{GgufFile(test_model_path())};
  const Agreement agreement = compare(model, read_golden("smollm2"));
  fmt::print("{} positions: perplexity {:.4f}, llama.cpp's {:.4f}; the same top token at {:.2f}%\n",
             agreement.positions, agreement.perplexity, agreement.their_perplexity,
             100 * agreement.same_top);
  CHECK(agreement.positions >= 1000);
  CHECK(std::abs(agreement.perplexity / agreement.their_perplexity - 1) < 0.01);
  CHECK(agreement.same_top >= 0.95);
}

// llama.cpp rounds its activations a little differently, and that is all that these allow for.
constexpr double kFloatTolerance = 0.01;
constexpr double kQuantizedTolerance = 0.3;
constexpr double kMeanTolerance = 0.05;

double tolerance_of(const std::string& variant) {
  const uint32_t type = tiny_variant(variant).type;
  return type == kF32 || type == kF16 ? kFloatTolerance : kQuantizedTolerance;
}

Agreement compare_tiny(const GgufWriter& writer, const std::string& variant) {
  const TempDir folder;
  writer.write(folder.file(variant));
  return compare(Model(GgufFile(folder.file(variant))), read_golden("tiny-" + variant));
}

TEST_CASE("A random model of each architecture and tensor type predicts as llama.cpp does") {
  for (const auto& [name, options] : tiny_variants()) {
    if (!options.shape.empty()) {
      continue;
    }
    CAPTURE(name);
    const Agreement agreement = compare_tiny(tiny_model(options), name);
    fmt::print("{}: log-probabilities differ by up to {:.4f}, and {:.4f} on average\n", name,
               agreement.largest_error, agreement.mean_error);
    CHECK(agreement.mean_error < kMeanTolerance);
    CHECK(agreement.largest_error < tolerance_of(name));
    CHECK(agreement.same_top > 0.9);
  }
}

// Over more and wider layers the roundings add up, and now and then they pick another expert.
constexpr double kWideMeanTolerance = 0.1;

TEST_CASE("Each family predicts as llama.cpp does at its real widths", "[large]") {
  for (const std::string& name : real_width_names()) {
    CAPTURE(name);
    const Agreement agreement = compare_tiny(real_width_model(name), name);
    fmt::print("{}: log-probabilities differ by up to {:.4f}, and {:.4f} on average\n", name,
               agreement.largest_error, agreement.mean_error);
    CHECK(agreement.mean_error < kWideMeanTolerance);
    CHECK(agreement.largest_error < (shape_named(name).experts.count > 0 ? 1.2 : 0.35));
    CHECK(agreement.same_top > 0.8);
  }
  GgufWriter spoiled = real_width_model("gemma-3-1b");
  spoiled.set_float("gemma3.rope.freq_base_swa", 20000);
  CHECK(compare_tiny(spoiled, "gemma-3-1b").mean_error > kWideMeanTolerance);
}

// Even the wider tolerance must notice.
void check_noticed(const std::string& variant, const std::function<void(GgufWriter&)>& spoil) {
  CAPTURE(variant);
  GgufWriter writer = tiny_model(tiny_variant(variant));
  spoil(writer);
  CHECK(compare_tiny(writer, variant).largest_error > kQuantizedTolerance);
}

TEST_CASE("The tolerance is too tight for a dropped bias") {
  check_noticed("awkward", [](GgufWriter& writer) { writer.erase("blk.1.attn_q.bias"); });
  check_noticed("qwen2", [](GgufWriter& writer) { writer.erase("blk.0.attn_k.bias"); });
  check_noticed("gpt2", [](GgufWriter& writer) {
    writer.set_tensor("blk.1.ffn_norm.bias", {kF32, {96}, std::string(96 * sizeof(float), '\0')});
  });
}

TEST_CASE("The tolerance is too tight for a swapped RoPE style or a wrong angle") {
  const auto relabel = [](const std::string& variant, std::string_view architecture) {
    TinyModelOptions options = tiny_variant(variant);
    options.architecture = architecture;
    check_noticed(variant, [&](GgufWriter& writer) { describe_tiny_model(writer, options); });
  };
  relabel("qwen2", "llama");
  relabel("mixed", "qwen2");
  check_noticed("llama3", [](GgufWriter& writer) { writer.erase("rope_freqs.weight"); });
  check_noticed("awkward",
                [](GgufWriter& writer) { writer.set_float("llama.rope.freq_base", 11000); });
}

}  // namespace
}  // namespace egang::test
