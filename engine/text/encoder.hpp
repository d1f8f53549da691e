#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "engine/text/vocabulary.hpp"

namespace egang {

// One family of tokenizers. It sees ordinary text only: Tokenizer deals with special tokens.
class Encoder {
 public:
  virtual ~Encoder() = default;

  // Appends the ids of valid UTF-8 text that has been normalized.
  virtual void encode(std::string_view text, std::vector<Token>& ids) const = 0;

  // The same, but a control token that is also one of the model's pieces may be among them.
  // Normalization can produce its spelling, from full-width letters for example.
  virtual void encode_with_controls(std::string_view text, std::vector<Token>& ids) const {
    encode(text, ids);
  }

  // The bytes that an ordinary token stands for, given its spelling in the vocabulary.
  virtual std::string bytes_of(std::string_view spelling) const = 0;
};

std::unique_ptr<Encoder> make_byte_bpe(const Vocabulary& vocabulary);
std::unique_ptr<Encoder> make_sentence_piece(const Vocabulary& vocabulary);
std::unique_ptr<Encoder> make_ranked_pieces(const Vocabulary& vocabulary);
std::unique_ptr<Encoder> make_word_piece(const Vocabulary& vocabulary);
std::unique_ptr<Encoder> make_unigram(const Vocabulary& vocabulary);

}  // namespace egang
