#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace egang {

class GgufFile;

using Token = uint32_t;

// In a prompt, a picture's rows have ids from here on. They spell a hash of its pixels, so that
// whatever compares two prompts tells their pictures apart.
constexpr Token kFirstPictureToken = Token{1} << 31;
// So many of a picture's first rows have all of the hash.
constexpr uint32_t kTokensOfPictureHash = 8;

constexpr bool is_picture_token(Token token) {
  return token >= kFirstPictureToken;
}

enum class TokenKind : uint8_t {
  kOrdinary,
  kControl,      // marks structure, and prints nothing
  kUserDefined,  // matched whole wherever it occurs in text, and printed as it is spelled
  kUnused,
  kByte,  // spelled like <0x0A>, for characters that have no token
};

// Many files name only one of their ending tokens in the metadata.
constexpr std::array kEndSpellings = {
    "<|im_end|>", "<|endoftext|>", "<|eot_id|>", "<|eom_id|>", "<|end_of_text|>", "<|return|>",
    "<|call|>",   "<end_of_turn>", "<eos>",      "<turn|>",    "<|tool_response>"};

// The special tokens around the input of an embedding model or a reranker.
struct FramingTemplate {
  std::vector<Token> prefix;
  std::vector<Token> suffix;
  // What stands between two texts. Absent if the tokenizer takes no pairs.
  std::optional<std::vector<Token>> separator;
  // How many of the separator's tokens still have type 0. Absent if all tokens have type 0.
  std::optional<uint32_t> second_type_from;
};

struct BertNormalization {
  bool clean_text = true;
  bool handle_chinese_chars = true;
  bool strip_accents = true;
  bool lowercase = true;
};

// A model's tokenizer metadata. Its views point into the file, and a Tokenizer keeps none of them.
struct Vocabulary {
  std::string_view family;
  std::string_view pre_tokenizer;
  std::span<const std::string> spellings;
  std::vector<TokenKind> kinds;  // one for each spelling
  std::span<const std::string> merges;
  std::span<const double> scores;    // one for each spelling, or none
  bool space_prefix = true;          // whether SentencePiece starts a text with a space
  std::optional<Token> leading_bos;  // set only where prompts must begin with it
  std::optional<Token> bos;
  std::vector<Token> ends;
  // Special tokens that swallow the white space before them, and after them.
  std::vector<Token> strip_before;
  std::vector<Token> strip_after;
  std::vector<Token> suppressed;  // never to be sampled; in ascending order
  bool normalizes_to_nfc = false;
  FramingTemplate framing;

  // These are for WordPiece and Unigram.
  Token unknown = 0;
  std::vector<Token> normalized;  // special tokens that are looked for after normalization
  std::optional<BertNormalization> bert_normalization;
  size_t max_word_characters = 100;  // WordPiece takes a longer word as unknown
  std::vector<std::string> normalizer_steps;
  std::string charsmap;
  std::span<const int64_t> score_residuals;  // one for each spelling, or none
  bool splits_at_white_space = false;        // whether Unigram drops white space between words
};

// The byte of a kByte token. Throws Error for any other spelling.
uint8_t byte_spelled(std::string_view spelling);

// Throws Error for metadata that is missing or contradicts itself.
Vocabulary read_vocabulary(const GgufFile& file);

}  // namespace egang
