// Prints a model's perplexity on a text. As llama-perplexity does, it reads the text in windows of
// 512 tokens, and scores the predictions that the second half of each window makes. It can save
// those predictions, or print the mean KL divergence from the ones that another model saved.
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
#include "tests/support/logits_file.hpp"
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
  const std::string option = arguments.size() == 5 ? arguments[3] : "";
  const bool saves = option == "--save";
  if (arguments.size() != 3 && !saves && option != "--against") {
    throw Error("usage: measure_accuracy MODEL TEXT WINDOWS [--save FILE | --against FILE]");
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
  std::optional<LogitsFile> saved;
  if (!option.empty()) {
    const auto text = std::span(tokens).first(windows * kWindow);
    saved.emplace(arguments[4], saves ? LogitsFile::Mode::kWrite : LogitsFile::Mode::kRead,
                  LogitsHeader{.window = kWindow,
                               .vocabulary = model.config().vocabulary_size,
                               .windows = static_cast<uint32_t>(windows)},
                  std::vector<uint32_t>(text.begin(), text.end()));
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
      if (saved && saves) {
        saved->append(ours[row]);
      } else if (saved) {
        divergences += saved->next_divergence(ours[row]);
      }
    }
    const auto count = static_cast<double>((index + 1) * kScored);
    fmt::print("{} windows: perplexity {:.4f}", index + 1, std::exp(surprise / count));
    if (saved && !saves) {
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
