// Byte-level BPE, as in GPT-2: every byte starts as a token, and within each word the adjacent pair
// with the lowest rank merges, the leftmost first, until no pair has a rank.
#include <array>
#include <cstdint>
#include <unordered_map>

#include "engine/text/encoder.hpp"
#include "engine/text/pre_tokenizer.hpp"
#include "engine/text/ranked_merges.hpp"
#include "shared/utilities/interruption.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

// Vocabularies spell each byte as one visible character: a visible Latin-1 byte as itself, and the
// other 68 as U+0100 onwards.
constexpr uint32_t kAlphabetEnd = 256 + 68;

constexpr std::array<uint32_t, 256> kCharacterOfByte = [] {
  std::array<uint32_t, 256> table{};
  uint32_t next = 256;
  for (uint32_t byte = 0; byte < 256; ++byte) {
    const bool visible = (byte > 0x20 && byte < 0x7f) || (byte > 0xa0 && byte != 0xad);
    table[byte] = visible ? byte : next++;
  }
  return table;
}();

constexpr std::array<int, kAlphabetEnd> kByteOfCharacter = [] {
  std::array<int, kAlphabetEnd> table{};
  table.fill(-1);
  for (int byte = 0; byte < 256; ++byte) {
    table[kCharacterOfByte[byte]] = byte;
  }
  return table;
}();

class ByteBpe final : public Encoder {
 public:
  explicit ByteBpe(const Vocabulary& vocabulary);

  void encode(std::string_view text, std::vector<Token>& ids) const override;
  std::string bytes_of(std::string_view spelling) const override;

 private:
  PreTokenizer pre_tokenizer_;
  std::array<Token, 256> byte_tokens_{};
  RankedMerges merges_;
  // Empty unless a word that is in the vocabulary skips the merges.
  std::unordered_map<std::string, Token> whole_words_;
};

ByteBpe::ByteBpe(const Vocabulary& vocabulary) : pre_tokenizer_(vocabulary.pre_tokenizer) {
  // Control tokens stay out, so no chain of merges can turn text into one.
  std::unordered_map<std::string_view, Token> ids(vocabulary.spellings.size());
  for (Token id = 0; id < vocabulary.spellings.size(); ++id) {
    if (vocabulary.kinds[id] != TokenKind::kControl) {
      ids[vocabulary.spellings[id]] = id;
      if (pre_tokenizer_.keeps_whole_words()) {
        whole_words_[ByteBpe::bytes_of(vocabulary.spellings[id])] = id;
      }
    }
  }
  const auto find = [&ids](std::string_view spelling) {
    const auto found = ids.find(spelling);
    return found == ids.end() ? kNoToken : found->second;
  };

  for (uint32_t byte = 0; byte < 256; ++byte) {
    byte_tokens_[byte] = find(utf8_of(kCharacterOfByte[byte]));
  }
  merges_.read(vocabulary.merges, find);
}

void ByteBpe::encode(std::string_view text, std::vector<Token>& ids) const {
  PairMerger word;
  for (const std::string_view bytes : pre_tokenizer_.split(text)) {
    interruption_point();
    if (const auto whole = whole_words_.find(std::string(bytes)); whole != whole_words_.end()) {
      ids.push_back(whole->second);
      continue;
    }
    word.clear();
    for (const char byte : bytes) {
      word.append(byte_tokens_[static_cast<uint8_t>(byte)], 1);
    }
    merges_.apply(word);
    // This leaves out a byte that the vocabulary lacks, as llama.cpp does.
    word.for_each([&ids](const Symbol& symbol) {
      if (symbol.token != kNoToken) {
        ids.push_back(symbol.token);
      }
    });
  }
}

std::string ByteBpe::bytes_of(std::string_view spelling) const {
  std::string bytes;
  while (!spelling.empty()) {
    const auto [character, size] = first_character(spelling);
    if (character < kAlphabetEnd && kByteOfCharacter[character] >= 0) {
      bytes += static_cast<char>(kByteOfCharacter[character]);
    } else {
      bytes += spelling.substr(0, size);
    }
    spelling.remove_prefix(size);
  }
  return bytes;
}

}  // namespace

std::unique_ptr<Encoder> make_byte_bpe(const Vocabulary& vocabulary) {
  return std::make_unique<ByteBpe>(vocabulary);
}

}  // namespace egang
