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
  // Throws Error unless the text is UTF-8. Qwen's tokenizers first normalize it to NFC, so the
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
  void find_spelled_ends(std::string_view family);
  std::vector<Token> encode(std::string_view text, bool controls) const;
  const Special* special_at(std::string_view text, size_t offset, const MayMatch& may_match) const;

  std::unique_ptr<Encoder> encoder_;
  std::vector<std::string> bytes_;
  std::array<std::vector<Special>, 256> specials_;  // by first byte, the longest first
  std::unordered_map<Token, std::string> special_spellings_;
  std::optional<Token> leading_bos_;
  std::optional<Token> bos_;
  std::optional<Token> eos_;
  std::optional<Token> pause_;
  std::vector<Token> ends_;
  std::vector<Token> suppressed_;
  bool adds_space_;
  bool normalizes_to_nfc_;
};

}  // namespace egang
