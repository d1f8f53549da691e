// Against llama.cpp's answers on the same files. tests/oracle/regenerate makes them.
#include <fmt/core.h>

#include <algorithm>
#include <catch2/catch_test_macros.hpp>
#include <cmath>
#include <fstream>
#include <iterator>
#include <nlohmann/json.hpp>

#include "engine/text/tokenizer.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/teacher.hpp"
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

double log_probability(std::span<const float> logits, uint32_t token, uint32_t top) {
  const float highest = logits[top];
  double sum = 0;
  for (const float* logit = logits.data(); logit != logits.data() + logits.size(); ++logit) {
    sum += expf(*logit - highest);
  }
  return logits[token] - highest - std::log(sum);
}

struct Agreement {
  size_t positions = 0;
  double perplexity = 0;
  double their_perplexity = 0;
  double same_top = 0;       // a share of the positions
  double largest_error = 0;  // of a log-probability
};

Agreement compare(const Model& model, const std::vector<Prediction>& golden) {
  Lesson lesson{.tokens = {}, .batches = {128}};
  for (const Prediction& line : golden) {
    lesson.tokens.push_back(line.token);
  }
  Agreement result;
  double ours = 0;
  double theirs = 0;
  Teacher teacher(model, lesson, 1, [&](uint32_t position, const Forward& forward, uint32_t row) {
    const Prediction& expected = golden[position];
    const uint32_t top = forward.best_token(row);
    const double value = log_probability(forward.logits(row), expected.next, top);
    ++result.positions;
    ours += value;
    theirs += expected.log_probability;
    result.same_top += top == expected.top ? 1 : 0;
    result.largest_error =
        std::max(result.largest_error, std::abs(value - expected.log_probability));
  });
  run_alone(teacher);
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
constexpr double kQuantizedTolerance = 0.2;

TEST_CASE("A random model of each tensor type predicts as llama.cpp does") {
  const TempDir folder;
  for (const auto& [name, options] : tiny_variants()) {
    CAPTURE(name);
    tiny_model(options).write(folder.file(name));
    const Agreement agreement =
        compare(Model(GgufFile(folder.file(name))), read_golden("tiny-" + name));
    const bool quantized = options.type != kF32 && options.type != kF16;
    CHECK(agreement.largest_error < (quantized ? kQuantizedTolerance : kFloatTolerance));
    CHECK(agreement.same_top > 0.9);
  }
}

TEST_CASE("The tolerance is too tight for a dropped bias or a wrong rotation") {
  const TempDir folder;
  GgufWriter writer = tiny_model(tiny_variants().back().options);
  SECTION("bias") {
    writer.erase("blk.1.attn_q.bias");
  }
  SECTION("rotation") {
    writer.set_float("llama.rope.freq_base", 11000);
  }
  writer.write(folder.file("wrong"));
  const Model model{GgufFile(folder.file("wrong"))};
  CHECK(compare(model, read_golden("tiny-awkward")).largest_error > kQuantizedTolerance);
}

}  // namespace
}  // namespace egang::test
