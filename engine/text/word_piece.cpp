// BERT's WordPiece: white space and punctuation cut the text into words, and each word is spelled
// greedily with the longest pieces. A word that cannot be spelled so is one unknown token.
#include "engine/text/bert_text.hpp"
#include "engine/text/encoder.hpp"
#include "engine/text/piece_trie.hpp"
#include "engine/text/white_space.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang {
namespace {

// The marker alone is the published "##▁", which continues a word.
bool starts_word(std::string_view spelling) {
  return spelling.starts_with(kSpaceMarker) && spelling != kSpaceMarker;
}

PieceTrie word_pieces(const Vocabulary& vocabulary, bool starting) {
  std::vector<PieceTrie::Entry> entries;
  for (Token token = 0; token < vocabulary.spellings.size(); ++token) {
    const std::string_view spelling = vocabulary.spellings[token];
    if (vocabulary.kinds[token] == TokenKind::kOrdinary && starts_word(spelling) == starting) {
      entries.emplace_back(spelling.substr(starting ? kSpaceMarker.size() : 0), token);
    }
  }
  return PieceTrie(std::move(entries));
}

class WordPiece final : public Encoder {
 public:
  explicit WordPiece(const Vocabulary& vocabulary)
      : starts_(word_pieces(vocabulary, true)),
        continuations_(word_pieces(vocabulary, false)),
        unknown_(vocabulary.unknown),
        max_word_characters_(vocabulary.max_word_characters) {}

  void encode(std::string_view text, std::vector<Token>& ids) const override {
    size_t start = 0;
    size_t characters = 0;
    for (size_t offset = 0; offset < text.size();) {
      const auto [code, size] = character_at(text, offset);
      if (const bool is_space = is_white_space(code); is_space || is_bert_punctuation(code)) {
        encode_word(text.substr(start, offset - start), characters, ids);
        if (!is_space) {
          encode_word(text.substr(offset, size), 1, ids);
        }
        start = offset + size;
        characters = 0;
      } else {
        ++characters;
      }
      if (characters % kCharactersPerUnit == 0) {
        interruption_point();
      }
      offset += size;
    }
    encode_word(text.substr(start), characters, ids);
  }

  std::string bytes_of(std::string_view spelling) const override {
    return starts_word(spelling) ? " " + std::string(spelling.substr(kSpaceMarker.size()))
                                 : std::string(spelling);
  }

 private:
  static constexpr size_t kCharactersPerUnit = 32;

  void encode_word(std::string_view word, size_t characters, std::vector<Token>& ids) const {
    const size_t before = ids.size();
    if (characters > max_word_characters_ || !spell(word, ids)) {
      ids.resize(before);
      ids.push_back(unknown_);
    }
  }

  bool spell(std::string_view word, std::vector<Token>& ids) const {
    for (const PieceTrie* pieces = &starts_; !word.empty(); pieces = &continuations_) {
      Token longest = 0;
      size_t length = 0;
      const size_t steps = pieces->for_each_prefix(word, [&](Token token, size_t size) {
        longest = token;
        length = size;
      });
      if (length == 0) {
        return false;
      }
      interruption_point(1 + steps / kCharactersPerUnit);
      ids.push_back(longest);
      word.remove_prefix(length);
    }
    return true;
  }

  PieceTrie starts_;
  PieceTrie continuations_;
  Token unknown_;
  size_t max_word_characters_;
};

}  // namespace

std::unique_ptr<Encoder> make_word_piece(const Vocabulary& vocabulary) {
  return std::make_unique<WordPiece>(vocabulary);
}

}  // namespace egang
