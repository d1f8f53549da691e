// SentencePiece's BPE: every character starts as a symbol, neighbours merge into the token with the
// highest score, and what is left with no token is spelled in byte tokens. Gemma 4 merges by a
// list instead, and never across the start or the end of a run of newlines.
#include <algorithm>
#include <array>
#include <bit>
#include <optional>
#include <unordered_map>

#include "engine/text/encoder.hpp"
#include "engine/text/ranked_merges.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

constexpr std::string_view kSpace = "▁";

std::string replace_all(std::string_view text, std::string_view from, std::string_view to) {
  std::string result;
  for (size_t found = text.find(from); found != std::string_view::npos; found = text.find(from)) {
    result.append(text.substr(0, found)).append(to);
    text.remove_prefix(found + from.size());
  }
  return result.append(text);
}

// Falls as the score rises. Equal scores get equal ranks.
uint32_t rank_of(double score) {
  const auto bits = std::bit_cast<uint32_t>(static_cast<float>(score) + 0.0F);
  return bits >> 31 != 0 ? bits : 0x7fffffff - bits;
}

class SentencePiece final : public Encoder {
 public:
  SentencePiece(const Vocabulary& vocabulary, bool ranked)
      : spellings_(vocabulary.spellings.begin(), vocabulary.spellings.end()),
        space_prefix_(vocabulary.space_prefix && !ranked) {
    const std::span<const double> scores = vocabulary.scores;
    if (!scores.empty() && scores.size() != spellings_.size()) {
      throw Error("the tokenizer is corrupt: it has {} tokens and {} scores.", spellings_.size(),
                  scores.size());
    }
    byte_tokens_.fill(kNoToken);
    // Control and byte tokens stay out of the pieces, so no text can merge into one.
    for (Token token = 0; token < spellings_.size(); ++token) {
      if (vocabulary.kinds[token] == TokenKind::kByte) {
        byte_tokens_[byte_spelled(spellings_[token])] = token;
      } else if (vocabulary.kinds[token] != TokenKind::kControl) {
        const double score = scores.empty() ? 0 : scores[token];
        pieces_[spellings_[token]] = {.rank = rank_of(score), .result = token};
      }
    }
    if (ranked) {
      ranked_.emplace().read(vocabulary.merges,
                             [this](std::string_view text) { return token_of(text); });
    }
  }

  void encode(std::string_view plain, std::vector<Token>& ids) const override {
    if (plain.empty()) {
      return;
    }
    const std::string spelled =
        std::string(space_prefix_ ? kSpace : "") + replace_all(plain, " ", kSpace);
    for (std::string_view rest = spelled; !rest.empty();) {
      const bool newlines = ranked_ && rest.front() == '\n';
      const std::string_view run = rest.substr(0, newlines  ? rest.find_first_not_of('\n')
                                                  : ranked_ ? rest.find('\n')
                                                            : rest.size());
      if (newlines && token_of(run) != kNoToken) {
        ids.push_back(token_of(run));
      } else {
        encode_run(run, ids);
      }
      rest.remove_prefix(run.size());
    }
  }

  std::string bytes_of(std::string_view spelling) const override {
    return replace_all(spelling, kSpace, " ");
  }

 private:
  void encode_run(std::string_view text, std::vector<Token>& ids) const {
    PairMerger symbols;
    for (size_t offset = 0; offset < text.size();) {
      const uint32_t bytes = first_character(text.substr(offset)).size;
      symbols.append(token_of(text.substr(offset, bytes)), bytes);
      offset += bytes;
    }
    if (ranked_) {
      ranked_->apply(symbols);
    } else {
      symbols.merge([&](const Symbol& left, const Symbol& right) {
        return find(text.substr(left.begin, right.end - left.begin));
      });
    }
    symbols.for_each([&](const Symbol& symbol) {
      if (symbol.token != kNoToken) {
        ids.push_back(symbol.token);
      } else {
        spell_in_bytes(text.substr(symbol.begin, symbol.end - symbol.begin), ids);
      }
    });
  }

  Token token_of(std::string_view text) const {
    const Merge* piece = find(text);
    return piece != nullptr ? piece->result : kNoToken;
  }

  const Merge* find(std::string_view text) const {
    const auto found = pieces_.find(text);
    return found == pieces_.end() ? nullptr : &found->second;
  }

  void spell_in_bytes(std::string_view character, std::vector<Token>& ids) const {
    for (const char byte : character) {
      const Token token = byte_tokens_[static_cast<uint8_t>(byte)];
      if (token == kNoToken) {
        throw Error("the model's vocabulary cannot spell '{}'.", character);
      }
      ids.push_back(token);
    }
  }

  std::vector<std::string> spellings_;
  std::unordered_map<std::string_view, Merge> pieces_;  // its keys point into spellings_
  std::array<Token, 256> byte_tokens_{};
  bool space_prefix_;
  std::optional<RankedMerges> ranked_;
};

}  // namespace

std::unique_ptr<Encoder> make_sentence_piece(const Vocabulary& vocabulary) {
  return std::make_unique<SentencePiece>(vocabulary, false);
}

std::unique_ptr<Encoder> make_ranked_pieces(const Vocabulary& vocabulary) {
  return std::make_unique<SentencePiece>(vocabulary, true);
}

}  // namespace egang
