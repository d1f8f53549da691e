#pragma once

#include <array>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "engine/text/encoder.hpp"
#include "engine/text/framing.hpp"
#include "engine/text/normalizer.hpp"
#include "engine/text/vocabulary.hpp"

namespace egang {

// Text to ids and back. It is immutable, so any number of threads may share one.
class Tokenizer {
 public:
  // A token that is matched whole, before the text around it is split into words.
  struct Special {
    std::string spelling;
    Token token;
    bool control;
    bool strips_before = false;
    bool strips_after = false;
    // BOS or EOS in a file that types them as ordinary. Only a chat template can spell it.
    bool is_ordinary = false;
    bool is_normalized = false;  // whether encoding looks for it only after normalization
  };

  struct Piece {
    std::string_view text;
    std::optional<Token> then;
  };

  // Gets the offset at which a text has the token's spelling.
  using MayMatch = std::function<bool(const Special&, size_t offset)>;

  // Throws Error, by name, for a family or a pre-tokenizer that is not supported.
  explicit Tokenizer(const Vocabulary& vocabulary);

  // Text stays text: the spelling of a control token gives ordinary tokens. No BOS is added.
  // Throws Error unless the text is UTF-8. Many tokenizers first normalize it, so the
  // tokens may print other bytes than the text had.
  std::vector<Token> encode(std::string_view text) const;

  // The same, but the spelling of a control token gives that token.
  std::vector<Token> encode_with_controls(std::string_view text) const;

  // The two halves of encoding, for a caller that decides which spellings count.
  std::vector<Piece> split(std::string_view text, const MayMatch& may_match) const;
  void encode_plainly(std::string_view text, std::vector<Token>& ids) const;
  // Whether that puts a space before the text, as SentencePiece may.
  bool adds_space() const { return adds_space_; }

  // Puts BOS first if the metadata asks for it and it is not there yet.
  void add_bos(std::vector<Token>& prompt) const;

  // The special tokens for an embedding model or a reranker. Chat prompts do not use it.
  const Framing& framing() const { return framing_; }

  // What a token prints: nothing for a control token, and maybe only part of a character.
  std::string_view bytes_of(Token token) const noexcept;

  // The same, but a control token gives its spelling.
  std::string_view spelling_of(Token token) const {
    return bytes_of(token).empty() ? special_spelling(token) : bytes_of(token);
  }

  // Whether the model ends its answer with this token.
  bool ends_generation(Token token) const noexcept;

  // Whether a message ends with it, though the answer may go on with another.
  bool ends_message(Token token) const noexcept {
    return token == pause_ || ends_generation(token);
  }

  std::optional<Token> find_special(std::string_view spelling) const;
  // Empty for any other token.
  std::string_view special_spelling(Token token) const;
  std::vector<const Special*> specials() const;

  // Whether or not prompts must begin with it.
  std::optional<Token> bos() const { return bos_; }
  std::optional<Token> leading_bos() const { return leading_bos_; }
  // The first end token that the metadata names.
  std::optional<Token> eos() const { return eos_; }

  // The tokens that the publisher says must never be sampled, in ascending order.
  std::span<const Token> suppressed() const { return suppressed_; }

  size_t size() const { return bytes_.size(); }

 private:
  using Specials = std::array<std::vector<Special>, 256>;  // by first byte, the longest first

  void index_normalized_specials();
  void find_spelled_ends(std::string_view family);
  std::vector<Token> encode(std::string_view text, bool controls) const;
  void encode_between_specials(std::string_view text, bool controls, std::vector<Token>& ids) const;
  std::vector<Piece> split_at(const Specials& specials, std::string_view text,
                              const MayMatch& may_match) const;
  static const Special* special_at(const Specials& specials, std::string_view text, size_t offset,
                                   const MayMatch& may_match);

  std::unique_ptr<Encoder> encoder_;
  Normalizer normalizer_;
  Framing framing_;
  std::vector<std::string> bytes_;
  Specials specials_;
  std::unique_ptr<Specials> normalized_specials_;  // with normalized spellings; null if none
  std::unordered_map<Token, std::string> special_spellings_;
  std::optional<Token> leading_bos_;
  std::optional<Token> bos_;
  std::optional<Token> eos_;
  std::optional<Token> pause_;
  std::vector<Token> ends_;
  std::vector<Token> suppressed_;
  bool adds_space_;
  bool strips_unicode_space_;
};

}  // namespace egang
