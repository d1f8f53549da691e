#include "engine/text/tokenizer.hpp"

#include <algorithm>

#include "engine/text/white_space.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/utf8.hpp"

namespace egang {
namespace {

// A symbol's place is 32 bits, and SentencePiece spells a space with three bytes.
constexpr size_t kMaxTextBytes = size_t{1} << 30;

struct Family {
  std::string_view name;  // the value of tokenizer.ggml.model
  std::unique_ptr<Encoder> (*make)(const Vocabulary&);
};

constexpr std::array kFamilies = {Family{"gpt2", make_byte_bpe},
                                  Family{"llama", make_sentence_piece},
                                  Family{"gemma4", make_ranked_pieces},
                                  Family{"bert", make_word_piece}, Family{"t5", make_unigram}};

constexpr std::string_view kWhiteSpace = " \t\n\v\f\r";

std::unique_ptr<Encoder> make_encoder(const Vocabulary& vocabulary) {
  std::string supported;
  for (const Family& family : kFamilies) {
    if (family.name == vocabulary.family) {
      return family.make(vocabulary);
    }
    supported += supported.empty() ? "" : ", ";
    supported += family.name;
  }
  throw Error("the tokenizer '{}' is not supported. Supported: {}.", vocabulary.family, supported);
}

bool is_tried_earlier(const Tokenizer::Special& left, const Tokenizer::Special& right) {
  return left.spelling.size() != right.spelling.size()
             ? left.spelling.size() > right.spelling.size()
             : left.token < right.token;
}

}  // namespace

Tokenizer::Tokenizer(const Vocabulary& vocabulary)
    : encoder_(make_encoder(vocabulary)),
      normalizer_(vocabulary),
      framing_(vocabulary.framing),
      leading_bos_(vocabulary.leading_bos),
      bos_(vocabulary.bos ? vocabulary.bos : vocabulary.leading_bos),
      eos_(vocabulary.ends.empty() ? std::nullopt : std::optional(vocabulary.ends.front())),
      ends_(vocabulary.ends),
      suppressed_(vocabulary.suppressed),
      adds_space_(vocabulary.family == "llama" && vocabulary.space_prefix),
      // Chat models' markers swallow only ASCII's white space, as in llama.cpp.
      strips_unicode_space_(framing_.takes_pairs() || vocabulary.family == "bert" ||
                            vocabulary.family == "t5") {
  bytes_.resize(vocabulary.spellings.size());
  for (Token token = 0; token < bytes_.size(); ++token) {
    const std::string_view spelling = vocabulary.spellings[token];
    const TokenKind kind = vocabulary.kinds[token];
    if (kind == TokenKind::kOrdinary) {
      bytes_[token] = encoder_->bytes_of(spelling);
    } else if (kind == TokenKind::kByte) {
      bytes_[token] = static_cast<char>(byte_spelled(spelling));
    } else if (kind == TokenKind::kUserDefined) {
      bytes_[token] = spelling;
    }
    // A spelling that is not UTF-8 could match half a character, and is never looked for.
    const bool special = kind == TokenKind::kControl || kind == TokenKind::kUserDefined;
    if ((special || token == bos_ || token == eos_) && !spelling.empty() &&
        valid_utf8_prefix(spelling) == spelling.size()) {
      special_spellings_[token] = spelling;
      specials_[static_cast<uint8_t>(spelling[0])].push_back(
          {std::string(spelling), token, kind != TokenKind::kUserDefined,
           std::ranges::count(vocabulary.strip_before, token) > 0,
           std::ranges::count(vocabulary.strip_after, token) > 0, !special,
           std::ranges::count(vocabulary.normalized, token) > 0});
    }
  }
  for (std::vector<Special>& group : specials_) {
    std::sort(group.begin(), group.end(), is_tried_earlier);
  }
  find_spelled_ends(vocabulary.family);
  // Whichever type the file gives it, no text may spell an end.
  for (std::vector<Special>& group : specials_) {
    for (Special& special : group) {
      if (ends_message(special.token) && !special.is_ordinary) {
        special.control = true;
        bytes_[special.token].clear();
      }
    }
  }
  index_normalized_specials();
}

void Tokenizer::index_normalized_specials() {
  Specials found;
  bool has_any = false;
  for (const Special* special : specials()) {
    std::string storage;
    const std::string_view spelling =
        special->is_normalized ? normalizer_.apply(special->spelling, storage) : "";
    if (!spelling.empty()) {
      found[static_cast<uint8_t>(spelling[0])].emplace_back(*special).spelling = spelling;
      has_any = true;
    }
  }
  if (has_any) {
    for (std::vector<Special>& group : found) {
      std::sort(group.begin(), group.end(), is_tried_earlier);
    }
    normalized_specials_ = std::make_unique<Specials>(std::move(found));
  }
}

void Tokenizer::find_spelled_ends(std::string_view family) {
  std::vector<std::string_view> spellings(kEndSpellings.begin(), kEndSpellings.end());
  // In gpt-oss it ends the thoughts, which the answer follows.
  if (find_special("<|return|>") && find_special("<|call|>")) {
    pause_ = find_special("<|end|>");
    std::erase(ends_, pause_);
  } else {
    spellings.emplace_back("<|end|>");
  }
  // Gemma has it as a tag of HTML.
  if (family != "gemma4" && !find_special("<end_of_turn>")) {
    spellings.emplace_back("</s>");
  }
  for (const std::string_view spelling : spellings) {
    if (const std::optional<Token> token = find_special(spelling)) {
      ends_.push_back(*token);
    }
  }
}

std::vector<Token> Tokenizer::encode(std::string_view text) const {
  return encode(text, false);
}

std::vector<Token> Tokenizer::encode_with_controls(std::string_view text) const {
  return encode(text, true);
}

std::vector<Token> Tokenizer::encode(std::string_view text, bool controls) const {
  const auto may_match = [controls](const Special& special, size_t /*offset*/) {
    return !special.is_ordinary && !special.is_normalized && (controls || !special.control);
  };
  std::vector<Token> ids;
  for (const Piece& piece : split(text, may_match)) {
    encode_between_specials(piece.text, controls, ids);
    if (piece.then) {
      ids.push_back(*piece.then);
    }
  }
  return ids;
}

void Tokenizer::encode_between_specials(std::string_view text, bool controls,
                                        std::vector<Token>& ids) const {
  std::string storage;
  text = normalizer_.apply(text, storage);
  const auto encode_part = [&](std::string_view part) {
    if (controls) {
      encoder_->encode_with_controls(part, ids);
    } else {
      encoder_->encode(part, ids);
    }
  };
  if (!normalized_specials_) {
    encode_part(text);
    return;
  }
  const auto may_match = [controls](const Special& special, size_t /*offset*/) {
    return !special.is_ordinary && (controls || !special.control);
  };
  for (const Piece& piece : split_at(*normalized_specials_, text, may_match)) {
    encode_part(piece.text);
    if (piece.then) {
      ids.push_back(*piece.then);
    }
  }
}

void Tokenizer::encode_plainly(std::string_view text, std::vector<Token>& ids) const {
  std::string storage;
  encoder_->encode(normalizer_.apply(text, storage), ids);
}

std::vector<Tokenizer::Piece> Tokenizer::split(std::string_view text,
                                               const MayMatch& may_match) const {
  require_utf8(text, "the text");
  if (text.size() >= kMaxTextBytes) {
    throw Error("the text has {} bytes, and the tokenizer takes less than 1 GiB.", text.size());
  }
  return split_at(specials_, text, may_match);
}

std::vector<Tokenizer::Piece> Tokenizer::split_at(const Specials& specials, std::string_view text,
                                                  const MayMatch& may_match) const {
  std::vector<Piece> pieces;
  size_t start = 0;
  size_t offset = 0;
  while (offset < text.size()) {
    const Special* special = special_at(specials, text, offset, may_match);
    if (special == nullptr) {
      ++offset;
      continue;
    }
    std::string_view before = text.substr(start, offset - start);
    if (special->strips_before) {
      before = strips_unicode_space_ ? without_trailing_space(before)
                                     : before.substr(0, before.find_last_not_of(kWhiteSpace) + 1);
    }
    pieces.push_back({before, special->token});
    offset += special->spelling.size();
    if (special->strips_after) {
      offset = strips_unicode_space_
                   ? text.size() - without_leading_space(text.substr(offset)).size()
                   : std::min(text.find_first_not_of(kWhiteSpace, offset), text.size());
    }
    start = offset;
  }
  pieces.push_back({text.substr(start), std::nullopt});
  return pieces;
}

const Tokenizer::Special* Tokenizer::special_at(const Specials& specials, std::string_view text,
                                                size_t offset, const MayMatch& may_match) {
  for (const Special& special : specials[static_cast<uint8_t>(text[offset])]) {
    if (text.substr(offset).starts_with(special.spelling) && may_match(special, offset)) {
      return &special;
    }
  }
  return nullptr;
}

std::vector<const Tokenizer::Special*> Tokenizer::specials() const {
  std::vector<const Special*> all;
  for (const std::vector<Special>& group : specials_) {
    for (const Special& special : group) {
      all.push_back(&special);
    }
  }
  return all;
}

std::string_view Tokenizer::special_spelling(Token token) const {
  const auto found = special_spellings_.find(token);
  return found != special_spellings_.end() ? found->second : std::string_view();
}

void Tokenizer::add_bos(std::vector<Token>& prompt) const {
  if (leading_bos_ && (prompt.empty() || prompt.front() != *leading_bos_)) {
    prompt.insert(prompt.begin(), *leading_bos_);
  }
}

std::string_view Tokenizer::bytes_of(Token token) const noexcept {
  // A model's output matrix may be padded past its vocabulary.
  return token < bytes_.size() ? std::string_view(bytes_[token]) : std::string_view();
}

bool Tokenizer::ends_generation(Token token) const noexcept {
  return std::find(ends_.begin(), ends_.end(), token) != ends_.end();
}

std::optional<Token> Tokenizer::find_special(std::string_view spelling) const {
  const auto is_whole = [spelling](const Special& special, size_t /*offset*/) {
    return !special.is_ordinary && special.spelling.size() == spelling.size();
  };
  const Special* special =
      spelling.empty() ? nullptr : special_at(specials_, spelling, 0, is_whole);
  return special != nullptr ? std::optional(special->token) : std::nullopt;
}

}  // namespace egang
