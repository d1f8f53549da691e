// The file of a reference model's predictions that `llama-perplexity --kl-divergence-base` reads,
// so that both engines are measured against the same numbers. After a header and the text's tokens,
// each scored position has a scale, a least log-probability, and 16 bits for each token.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <fstream>
#include <span>
#include <string>
#include <vector>

#include "shared/utilities/error.hpp"

namespace egang::test {

struct LogitsHeader {
  std::array<char, 8> magic{'_', 'l', 'o', 'g', 'i', 't', 's', '_'};
  uint32_t window = 0;
  uint32_t vocabulary = 0;
  uint32_t windows = 0;

  bool operator==(const LogitsHeader&) const = default;
};

class LogitsFile {
 public:
  enum class Mode : uint8_t { kRead, kWrite };

  // A file that is read must have been made from the same header and tokens.
  LogitsFile(const std::string& path, Mode mode, const LogitsHeader& header,
             const std::vector<uint32_t>& tokens)
      : path_(path),
        file_(path, std::ios::binary | (mode == Mode::kRead ? std::ios::in : std::ios::out)),
        levels_(header.vocabulary + header.vocabulary % 2) {
    if (mode == Mode::kWrite) {
      write(std::span(&header, 1));
      write(std::span(tokens));
      return;
    }
    LogitsHeader found;
    std::vector<uint32_t> found_tokens(tokens.size());
    read(std::span(&found, 1));
    read(std::span(found_tokens));
    if (found != header || found_tokens != tokens) {
      throw Error("{} was made from another text, vocabulary or number of windows.", path);
    }
  }

  void append(const std::vector<float>& log_probabilities) {
    const auto [least, most] = std::ranges::minmax(log_probabilities);
    const float floor = std::max(least, most - kRange);
    const std::array<float, 2> line{(most - floor) / UINT16_MAX, floor};
    std::ranges::transform(log_probabilities, levels_.begin(), [&](float value) {
      return static_cast<uint16_t>(value > floor ? std::lround((value - floor) / line[0]) : 0);
    });
    write(std::span(line));
    write(std::span(levels_));
  }

  // From the file's next position. Tokens below its range count for nothing.
  double next_divergence(const std::vector<float>& log_probabilities) {
    std::array<float, 2> line{};
    read(std::span(line));
    read(std::span(levels_));
    double sum = 0;
    for (size_t token = 0; token < log_probabilities.size(); ++token) {
      const float reference = line[0] * static_cast<float>(levels_[token]) + line[1];
      if (reference > -kRange) {
        sum += std::exp(reference) * (reference - log_probabilities[token]);
      }
    }
    return sum;
  }

 private:
  static constexpr float kRange = 16;

  void read(auto values) {
    if (!file_.read(reinterpret_cast<char*>(values.data()),
                    static_cast<std::streamsize>(values.size_bytes()))) {
      throw Error("cannot read {}.", path_);
    }
  }
  void write(auto values) {
    if (!file_
             .write(reinterpret_cast<const char*>(values.data()),
                    static_cast<std::streamsize>(values.size_bytes()))
             .flush()) {
      throw Error("cannot write {}.", path_);
    }
  }

  std::string path_;
  std::fstream file_;
  std::vector<uint16_t> levels_;
};

}  // namespace egang::test
