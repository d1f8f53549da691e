// Prints a model's perplexity on a text, and its mean KL divergence from a reference model with the
// same vocabulary. As llama-perplexity does, it reads the text in windows of 512 tokens, and scores
// the predictions that the second half of each window makes.
//
// usage: measure_accuracy MODEL TEXT WINDOWS [REFERENCE]
#include <fmt/core.h>

#include <cmath>
#include <fstream>
#include <optional>
#include <sstream>
#include <string>
#include <vector>

#include "engine/gang/gang.hpp"
#include "engine/text/tokenizer.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/saved_text.hpp"
#include "tests/support/replay.hpp"

namespace egang::test {
namespace {

constexpr uint32_t kWindow = 512;
constexpr uint32_t kFirstScored = kWindow / 2;
constexpr uint32_t kScored = kWindow - kFirstScored - 1;

using LogProbabilities = std::vector<float>;

std::vector<LogProbabilities> predict(Gang& gang, const Model& model,
                                      const std::vector<uint32_t>& window) {
  std::vector<LogProbabilities> rows(kScored);
  ReplayJob job(model,
                {.tokens = {window.begin(), window.end() - 1},
                 .batches = {model.config().prefill_batch},
                 .first_output = kFirstScored},
                gang.slots(), [&](uint32_t position, const Forward& forward, uint32_t output) {
                  const std::span<const float> logits = forward.logits(output);
                  const double shift = log_probability(forward, output, 0) - logits[0];
                  for (const float logit : logits) {
                    rows[position - kFirstScored].push_back(static_cast<float>(logit + shift));
                  }
                });
  gang.run(job);
  job.hash();
  return rows;
}

double divergence(const LogProbabilities& reference, const LogProbabilities& ours) {
  double sum = 0;
  for (size_t token = 0; token < reference.size(); ++token) {
    sum += std::exp(double{reference[token]}) * (reference[token] - ours.at(token));
  }
  return sum;
}

std::vector<Token> tokens_of(const Tokenizer& tokenizer, const std::string& path) {
  const std::ifstream file(path, std::ios::binary);
  if (!file) {
    throw Error("cannot read {}.", path);
  }
  std::ostringstream text;
  text << file.rdbuf();
  std::vector<Token> tokens = tokenizer.encode(plain_text(text.str(), path));
  tokenizer.add_bos(tokens);
  return tokens;
}

void measure(std::span<char*> arguments) {
  if (arguments.size() < 3 || arguments.size() > 4) {
    throw Error("usage: measure_accuracy MODEL TEXT WINDOWS [REFERENCE]");
  }
  const GgufFile file(arguments[0]);
  const Tokenizer tokenizer(read_vocabulary(file));
  const std::vector<Token> tokens = tokens_of(tokenizer, arguments[1]);
  const size_t windows = std::stoul(arguments[2]);
  if (windows == 0 || windows > tokens.size() / kWindow) {
    throw Error("{} fills {} windows, and {} were asked for.", arguments[1],
                tokens.size() / kWindow, windows);
  }
  const Model model(file);
  std::optional<Model> reference;
  if (arguments.size() == 4) {
    reference.emplace(GgufFile(arguments[3]));
  }

  Gang gang({});
  double surprise = 0;
  double divergences = 0;
  for (size_t index = 0; index < windows; ++index) {
    const auto part = std::span(tokens).subspan(index * kWindow, kWindow);
    std::vector<uint32_t> window(part.begin(), part.end());
    window[0] = tokenizer.leading_bos().value_or(window[0]);
    const std::vector<LogProbabilities> ours = predict(gang, model, window);
    for (size_t row = 0; row < kScored; ++row) {
      surprise -= ours[row][window[kFirstScored + row + 1]];
    }
    const auto count = static_cast<double>((index + 1) * kScored);
    fmt::print("{} windows: perplexity {:.4f}", index + 1, std::exp(surprise / count));
    if (reference) {
      const std::vector<LogProbabilities> theirs = predict(gang, *reference, window);
      for (size_t row = 0; row < kScored; ++row) {
        divergences += divergence(theirs[row], ours[row]);
      }
      fmt::print(", mean KL divergence {:.6f}", divergences / count);
    }
    fmt::print("\n");
    (void)std::fflush(stdout);
  }
}

}  // namespace
}  // namespace egang::test

int main(int argc, char** argv) try {
  egang::test::measure({argv + 1, argv + argc});
  return 0;
} catch (const std::exception& error) {
  (void)std::fputs((std::string(error.what()) + "\n").c_str(), stderr);
  return 1;
}
