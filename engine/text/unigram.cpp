// SentencePiece's Unigram, as the `tokenizers` package computes it. Spaces become markers, each
// marker begins a word, and Viterbi's algorithm finds a word's pieces with the best total score.
#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>

#include "engine/text/encoder.hpp"
#include "engine/text/piece_trie.hpp"
#include "engine/text/tokenizer_keys.hpp"
#include "engine/text/white_space.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang {
namespace {

// `tokenizers` reads a score by rounding its digits to a double and dividing by a power of ten,
// which can be off in the last bit. That bit decides between the orders of the same pieces, as in
// "aa" "a" and "a" "aa", so we read the score in the same way.
double reread_score(double score) {
  constexpr int kMaxExactPower = 22;
  std::array<char, 32> text{};
  const auto [end, error] =
      std::to_chars(text.begin(), text.end(), std::abs(score), std::chars_format::fixed);
  const std::string_view written(text.begin(), end);
  const size_t point = written.find('.');
  if (error != std::errc() || point == std::string_view::npos ||
      written.size() - point - 1 > kMaxExactPower) {
    return score;
  }
  uint64_t digits = 0;
  double power = 1;
  for (size_t index = 0; index < written.size(); ++index) {
    if (index != point) {
      digits = digits * 10 + (written[index] - '0');
      power *= index > point ? 10 : 1;
    }
  }
  return std::copysign(static_cast<double>(digits) / power, score);
}

std::vector<double> unigram_scores(const Vocabulary& vocabulary) {
  const size_t count = vocabulary.spellings.size();
  const std::span<const int64_t> residuals = vocabulary.score_residuals;
  if (vocabulary.scores.size() != count) {
    throw Error("the tokenizer is corrupt: it has {} tokens and {} scores.", count,
                vocabulary.scores.size());
  }
  if (!residuals.empty() && residuals.size() != count) {
    throw Error("the tokenizer is corrupt: it has {} tokens and {} score residuals.", count,
                residuals.size());
  }
  std::vector<double> scores(count);
  for (Token token = 0; token < count; ++token) {
    const auto score = std::bit_cast<double>(std::bit_cast<uint64_t>(vocabulary.scores[token]) +
                                             (residuals.empty() ? 0 : residuals[token]));
    if (!std::isfinite(score)) {
      throw Error("the tokenizer is corrupt: its token {} has the score {}.", token, score);
    }
    scores[token] = reread_score(score);
  }
  return scores;
}

std::vector<PieceTrie::Entry> unigram_pieces(const Vocabulary& vocabulary) {
  std::vector<PieceTrie::Entry> entries;
  for (Token token = 0; token < vocabulary.spellings.size(); ++token) {
    const std::string& spelling = vocabulary.spellings[token];
    if (vocabulary.kinds[token] == TokenKind::kByte) {
      throw Error("a Unigram tokenizer with byte fallback is not supported: token {} is a byte.",
                  token);
    }
    // A piece that is not UTF-8 could end inside a character.
    if (vocabulary.kinds[token] != TokenKind::kUnused &&
        vocabulary.scores[token] > tokenizer_key::kScoreOfNoPiece &&
        valid_utf8_prefix(spelling) == spelling.size()) {
      entries.emplace_back(spelling, token);
    }
  }
  return entries;
}

class Unigram final : public Encoder {
 public:
  Unigram(const Vocabulary& vocabulary, std::vector<double> scores,
          const std::vector<PieceTrie::Entry>& entries)
      : pieces_(entries),
        scores_(std::move(scores)),
        kinds_(vocabulary.kinds),
        unknown_(vocabulary.unknown),
        space_prefix_(vocabulary.space_prefix),
        splits_at_white_space_(vocabulary.splits_at_white_space) {
    constexpr double kUnknownPenalty = 10;
    for (const auto& [spelling, token] : entries) {
      unknown_score_ = std::min(unknown_score_, scores_[token] - kUnknownPenalty);
    }
  }

  void encode(std::string_view text, std::vector<Token>& ids) const override {
    encode_words(text, false, ids);
  }

  void encode_with_controls(std::string_view text, std::vector<Token>& ids) const override {
    encode_words(text, true, ids);
  }

  std::string bytes_of(std::string_view spelling) const override {
    std::string bytes;
    while (!spelling.empty()) {
      const bool is_space = spelling.starts_with(kSpaceMarker);
      bytes += is_space ? ' ' : spelling.front();
      spelling.remove_prefix(is_space ? kSpaceMarker.size() : 1);
    }
    return bytes;
  }

 private:
  // The last piece of the best path to a place in the word. No path has come if its size is 0.
  struct Arrival {
    double score = 0;
    Token token = 0;
    uint32_t size = 0;
  };

  void encode_words(std::string_view text, bool controls, std::vector<Token>& ids) const {
    std::string word;
    std::vector<Arrival> lattice;
    const auto end_word = [&] {
      if (!word.empty()) {
        find_best_paths(word, controls, lattice);
        append_best_path(lattice, ids);
        word.clear();
      }
    };
    for (size_t offset = 0; offset < text.size();) {
      interruption_point();
      const auto [code, size] = character_at(text, offset);
      if (splits_at_white_space_ && is_white_space(code)) {
        end_word();
      } else if (code == ' ' || code == U'▁') {
        end_word();
        word = kSpaceMarker;
      } else {
        if (word.empty() && space_prefix_) {
          word = kSpaceMarker;
        }
        word += text.substr(offset, size);
      }
      offset += size;
    }
    end_word();
  }

  void find_best_paths(std::string_view word, bool controls, std::vector<Arrival>& lattice) const {
    lattice.assign(word.size() + 1, {});
    for (size_t start = 0; start < word.size();) {
      // Of paths with equal scores, the one with the longest last piece comes first and stays.
      const auto arrive = [&](Token token, size_t size, double score) {
        Arrival& best = lattice[start + size];
        score += lattice[start].score;
        if (best.size == 0 || score > best.score) {
          best = {score, token, static_cast<uint32_t>(size)};
        }
      };
      const size_t character = character_at(word, start).size;
      bool is_known = false;
      const size_t steps =
          pieces_.for_each_prefix(word.substr(start), [&](Token token, size_t size) {
            if (controls || kinds_[token] != TokenKind::kControl) {
              arrive(token, size, scores_[token]);
              is_known |= size == character;
            }
          });
      if (!is_known) {
        arrive(unknown_, character, unknown_score_);
      }
      interruption_point(1 + steps / 16);
      start += character;
    }
  }

  // A run of unknown characters is one token.
  void append_best_path(const std::vector<Arrival>& lattice, std::vector<Token>& ids) const {
    const size_t before = ids.size();
    for (size_t end = lattice.size() - 1; end > 0; end -= lattice[end].size) {
      interruption_point();
      if (lattice[end].token != unknown_ || ids.size() == before || ids.back() != unknown_) {
        ids.push_back(lattice[end].token);
      }
    }
    std::ranges::reverse(std::span(ids).subspan(before));
  }

  PieceTrie pieces_;
  std::vector<double> scores_;
  std::vector<TokenKind> kinds_;
  Token unknown_;
  double unknown_score_ = 0;
  bool space_prefix_;
  bool splits_at_white_space_;
};

}  // namespace

std::unique_ptr<Encoder> make_unigram(const Vocabulary& vocabulary) {
  std::vector<double> scores = unigram_scores(vocabulary);
  return std::make_unique<Unigram>(vocabulary, std::move(scores), unigram_pieces(vocabulary));
}

}  // namespace egang
