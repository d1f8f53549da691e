#include "engine/text/vocabulary.hpp"

#include <algorithm>
#include <charconv>
#include <set>

#include "engine/formats/gguf.hpp"
#include "engine/formats/gguf_token_type.hpp"
#include "engine/text/pre_tokenizer.hpp"
#include "engine/text/tokenizer_keys.hpp"
#include "engine/text/white_space.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

TokenKind kind_of(int64_t type) {
  switch (type) {
    case token_type::kUnknown:
    case token_type::kControl:
      return TokenKind::kControl;
    case token_type::kUserDefined:
      return TokenKind::kUserDefined;
    case token_type::kUnused:
      return TokenKind::kUnused;
    case token_type::kByte:
      return TokenKind::kByte;
    default:
      return TokenKind::kOrdinary;
  }
}

std::vector<TokenKind> read_kinds(const GgufFile& file, size_t count) {
  std::vector<TokenKind> kinds(count, TokenKind::kOrdinary);
  if (const auto types = file.find_integers("tokenizer.ggml.token_type")) {
    if (types->size() != count) {
      throw Error("{} is corrupt: it has {} tokens and {} token types.", file.path(), count,
                  types->size());
    }
    for (size_t token = 0; token < count; ++token) {
      kinds[token] = kind_of((*types)[token]);
    }
  }
  return kinds;
}

// The key may have one token, or a list.
void append_tokens(const GgufFile& file, std::string_view key, size_t count,
                   std::vector<Token>& tokens) {
  std::vector<int64_t> ids;
  if (const auto* list = std::get_if<std::vector<int64_t>>(file.find_value(key))) {
    ids = *list;
  } else if (const std::optional<int64_t> id = file.find_integer(key)) {
    ids = {*id};
  }
  for (const int64_t id : ids) {
    if (id < 0 || static_cast<size_t>(id) >= count) {
      throw Error("{} is corrupt: {} is {}, and it has {} tokens.", file.path(), key, id, count);
    }
    tokens.push_back(static_cast<Token>(id));
  }
}

// No key of llama.cpp's says that Phi-3's markers do so, but only its vocabulary has this one.
void strip_after_phi3_markers(Vocabulary& vocabulary) {
  if (vocabulary.family != "llama" ||
      std::ranges::count(vocabulary.spellings, "<|placeholder1|>") == 0) {
    return;
  }
  for (Token token = 0; token < vocabulary.spellings.size(); ++token) {
    const std::string& spelling = vocabulary.spellings[token];
    if (spelling == "</s>" || (spelling.starts_with("<|") && spelling != "<|endoftext|>")) {
      vocabulary.strip_after.push_back(token);
    }
  }
}

// Some published files type them as ordinary text. Outside Gemma 4, <eos> may be just that.
void retype_spelled_ends(Vocabulary& vocabulary) {
  for (Token token = 0; token < vocabulary.spellings.size(); ++token) {
    const std::string& spelling = vocabulary.spellings[token];
    if (vocabulary.kinds[token] != TokenKind::kOrdinary || !spelling.starts_with('<')) {
      continue;
    }
    const bool is_spelled =
        spelling == "<|end|>" || std::ranges::count(kEndSpellings, spelling) > 0;
    const bool is_named = std::ranges::count(vocabulary.ends, token) > 0;
    if (spelling == "<eos>" ? vocabulary.family == "gemma4" : is_spelled && !is_named) {
      vocabulary.kinds[token] = TokenKind::kControl;
    }
  }
}

// A number that is no token cannot be sampled anyway.
std::vector<Token> read_suppressed(const GgufFile& file, size_t count) {
  std::set<Token> tokens;
  for (const int64_t id :
       file.find_integers("tokenizer.ggml.suppress_tokens").value_or(std::span<const int64_t>())) {
    if (id >= 0 && static_cast<size_t>(id) < count) {
      tokens.insert(static_cast<Token>(id));
    }
  }
  if (tokens.size() == count && count > 0) {
    throw Error("{} is corrupt: tokenizer.ggml.suppress_tokens lists every token.", file.path());
  }
  return {tokens.begin(), tokens.end()};
}

void read_normalizer(const GgufFile& file, Vocabulary& vocabulary) {
  for (const char* key :
       {"tokenizer.ggml.normalizer.lowercase", "tokenizer.ggml.normalizer.strip_accents"}) {
    if (vocabulary.family != "bert" && file.find_bool(key).value_or(false)) {
      throw Error("{} is unsupported: {} is true, and we have that only for WordPiece.",
                  file.path(), key);
    }
  }
  vocabulary.normalizes_to_nfc = file.find_bool("tokenizer.ggml.normalizer.nfc")
                                     .value_or(usually_normalizes_to_nfc(vocabulary.pre_tokenizer));
}

std::optional<Token> token_at(const GgufFile& file, std::string_view name, size_t count) {
  std::vector<Token> tokens;
  append_tokens(file, fmt::format("tokenizer.ggml.{}_token_id", name), count, tokens);
  return tokens.empty() ? std::nullopt : std::optional(tokens.front());
}

// llama.cpp's key is misspelled, and Ollama has written both spellings.
std::optional<Token> separator_token(const GgufFile& file, size_t count) {
  const std::optional<Token> token = token_at(file, "seperator", count);
  return token ? token : token_at(file, "separator", count);
}

std::optional<Token> token_spelled(const Vocabulary& vocabulary, std::string_view spelling) {
  const auto found = std::ranges::find(vocabulary.spellings, spelling);
  return found != vocabulary.spellings.end()
             ? std::optional<Token>(found - vocabulary.spellings.begin())
             : std::nullopt;
}

Token first_given(const GgufFile& file, std::string_view role,
                  std::initializer_list<std::optional<Token>> candidates) {
  for (const std::optional<Token>& candidate : candidates) {
    if (candidate) {
      return *candidate;
    }
  }
  throw Error("{} is corrupt: its tokenizer needs {} token and names none.", file.path(), role);
}

void read_word_piece(const GgufFile& file, Vocabulary& vocabulary) {
  const size_t count = vocabulary.spellings.size();
  vocabulary.unknown = first_given(
      file, "an unknown", {token_at(file, "unknown", count), token_spelled(vocabulary, "[UNK]")});
  // Older files do not say, but an uncased vocabulary has no capitals.
  const bool lowercase = file.find_bool("tokenizer.ggml.normalizer.lowercase")
                             .value_or(!token_spelled(vocabulary, "▁The"));
  vocabulary.bert_normalization = {
      .clean_text = file.find_bool(tokenizer_key::kCleanText).value_or(true),
      .handle_chinese_chars = file.find_bool(tokenizer_key::kHandleChineseChars).value_or(true),
      .strip_accents =
          file.find_bool("tokenizer.ggml.normalizer.strip_accents").value_or(lowercase),
      .lowercase = lowercase};
  if (const std::optional<int64_t> most = file.find_integer(tokenizer_key::kMaxWordCharacters)) {
    if (*most < 0) {
      throw Error("{} is corrupt: {} is {}.", file.path(), tokenizer_key::kMaxWordCharacters,
                  *most);
    }
    vocabulary.max_word_characters = *most;
  }
  if (file.find_value(tokenizer_key::kPrefix) != nullptr) {
    return;
  }
  // Other converters type BERT's markers as text, or respell added words as the start of a word.
  for (Token token = 0; token < count; ++token) {
    const std::string& spelling = vocabulary.spellings[token];
    constexpr std::array kMarkers = {"[CLS]", "[SEP]", "[UNK]", "[PAD]", "[MASK]"};
    if (spelling.starts_with('[') && std::ranges::count(kMarkers, spelling) > 0) {
      vocabulary.kinds[token] = TokenKind::kControl;
    } else if (vocabulary.kinds[token] == TokenKind::kUserDefined &&
               spelling.starts_with(kSpaceMarker)) {
      vocabulary.kinds[token] = TokenKind::kOrdinary;
    }
  }
}

void read_unigram(const GgufFile& file, Vocabulary& vocabulary) {
  vocabulary.unknown = first_given(
      file, "an unknown",
      {token_at(file, "unknown", vocabulary.spellings.size()), token_spelled(vocabulary, "<unk>")});
  vocabulary.score_residuals =
      file.find_integers(tokenizer_key::kScoreResiduals).value_or(std::span<const int64_t>());
  // The bytes may be signed or unsigned.
  for (const int64_t byte : file.find_integers("tokenizer.ggml.precompiled_charsmap")
                                .value_or(std::span<const int64_t>())) {
    if (byte < INT8_MIN || byte > UINT8_MAX) {
      throw Error("{} is corrupt: its precompiled_charsmap has {}, which is no byte.", file.path(),
                  byte);
    }
    vocabulary.charsmap += static_cast<char>(byte);
  }
  if (const auto steps = file.find_strings(tokenizer_key::kNormalizerSteps)) {
    vocabulary.normalizer_steps.assign(steps->begin(), steps->end());
  } else if (!vocabulary.charsmap.empty()) {
    vocabulary.normalizer_steps = {"charsmap"};
  }
  vocabulary.splits_at_white_space =
      file.find_bool(tokenizer_key::kWhitespaceSplit)
          .value_or(file.find_bool("tokenizer.ggml.remove_extra_whitespaces").value_or(false));
}

FramingTemplate stated_framing(const GgufFile& file, size_t count) {
  FramingTemplate form;
  append_tokens(file, tokenizer_key::kPrefix, count, form.prefix);
  append_tokens(file, tokenizer_key::kSuffix, count, form.suffix);
  if (file.find_value(tokenizer_key::kSeparator) == nullptr) {
    return form;
  }
  std::vector<Token> separator;
  append_tokens(file, tokenizer_key::kSeparator, count, separator);
  if (const std::optional<int64_t> from = file.find_integer(tokenizer_key::kSecondTypeFrom)) {
    if (*from < 0 || *from > std::ssize(separator)) {
      throw Error("{} is corrupt: {} is {}, and the separator has {} tokens.", file.path(),
                  tokenizer_key::kSecondTypeFrom, *from, separator.size());
    }
    form.second_type_from = *from;
  }
  form.separator = std::move(separator);
  return form;
}

// The add_*_token keys do not count here, since converters write false where they find no setting.
// BOS and EOS come last, since a config.json may have numbers for them that nothing ever used.
FramingTemplate bert_framing(const GgufFile& file, const Vocabulary& vocabulary) {
  const size_t count = vocabulary.spellings.size();
  const Token cls = first_given(
      file, "a CLS",
      {token_at(file, "cls", count), token_spelled(vocabulary, "[CLS]"), vocabulary.bos});
  const Token sep = first_given(file, "a SEP",
                                {separator_token(file, count), token_spelled(vocabulary, "[SEP]"),
                                 token_at(file, "eos", count)});
  return {{cls}, {sep}, std::vector{sep}, 1};
}

FramingTemplate read_framing(const GgufFile& file, const Vocabulary& vocabulary) {
  const size_t count = vocabulary.spellings.size();
  if (file.find_value(tokenizer_key::kPrefix) != nullptr) {
    return stated_framing(file, count);
  }
  if (vocabulary.family == "bert") {
    return bert_framing(file, vocabulary);
  }
  const bool like_roberta = vocabulary.family == "t5" || vocabulary.pre_tokenizer == "roberta-bpe";
  const auto adds = [&file](std::string_view name, bool otherwise) {
    return file.find_bool(fmt::format("tokenizer.ggml.add_{}_token", name)).value_or(otherwise);
  };
  FramingTemplate form;
  if (vocabulary.bos && (vocabulary.leading_bos || adds("bos", like_roberta))) {
    form.prefix = {*vocabulary.bos};
  }
  const std::optional<Token> eos = token_at(file, "eos", count);
  if (!eos || !adds("eos", like_roberta)) {
    return form;
  }
  form.suffix = {*eos};
  if (const std::optional<Token> sep = separator_token(file, count); sep || like_roberta) {
    // RoBERTa has two tokens between its texts. T5, which has no BOS, has one.
    form.separator = adds("sep", like_roberta && !form.prefix.empty())
                         ? std::vector{*eos, sep.value_or(*eos)}
                         : std::vector{*eos};
  }
  return form;
}

}  // namespace

uint8_t byte_spelled(std::string_view spelling) {
  uint8_t byte = 0;
  if (spelling.size() != 6 || !spelling.starts_with("<0x") ||
      std::from_chars(&spelling[3], &spelling[5], byte, 16).ptr != &spelling[5]) {
    throw Error("the tokenizer is corrupt: its byte token '{}' names no byte.", spelling);
  }
  return byte;
}

Vocabulary read_vocabulary(const GgufFile& file) {
  Vocabulary vocabulary;
  vocabulary.family = file.get_string("tokenizer.ggml.model");
  vocabulary.pre_tokenizer = file.find_string("tokenizer.ggml.pre").value_or("(none named)");
  vocabulary.spellings = file.get_strings("tokenizer.ggml.tokens");
  if (const auto merges = file.find_strings("tokenizer.ggml.merges")) {
    vocabulary.merges = *merges;
  }
  const size_t count = vocabulary.spellings.size();
  vocabulary.kinds = read_kinds(file, count);
  vocabulary.scores = file.find_floats("tokenizer.ggml.scores").value_or(vocabulary.scores);
  vocabulary.space_prefix = file.find_bool("tokenizer.ggml.add_space_prefix").value_or(true);

  // Files from before the key existed rely on what their family does. Gemma 4's have it wrong.
  const bool bos_by_default =
      vocabulary.family == "llama" || usually_begins_with_bos(vocabulary.pre_tokenizer);
  // BERT's first token is its framing's, and may have another key.
  if ((file.find_bool("tokenizer.ggml.add_bos_token").value_or(bos_by_default) &&
       vocabulary.family != "bert") ||
      vocabulary.family == "gemma4") {
    std::vector<Token> bos;
    append_tokens(file, "tokenizer.ggml.bos_token_id", count, bos);
    if (bos.empty()) {
      throw Error("{} is corrupt: it asks for a BOS token and names none.", file.path());
    }
    vocabulary.leading_bos = bos.front();
  }
  // A file that never needs it may give any number.
  if (const int64_t bos = file.find_integer("tokenizer.ggml.bos_token_id").value_or(-1);
      bos >= 0 && static_cast<size_t>(bos) < count) {
    vocabulary.bos = bos;
  }
  for (const char* key : {"tokenizer.ggml.eos_token_id", "tokenizer.ggml.eot_token_id",
                          "tokenizer.ggml.eom_token_id", "tokenizer.ggml.eos_token_ids"}) {
    append_tokens(file, key, count, vocabulary.ends);
  }
  append_tokens(file, "tokenizer.ggml.lstrip_token_ids", count, vocabulary.strip_before);
  append_tokens(file, "tokenizer.ggml.rstrip_token_ids", count, vocabulary.strip_after);
  vocabulary.suppressed = read_suppressed(file, count);
  read_normalizer(file, vocabulary);
  strip_after_phi3_markers(vocabulary);
  retype_spelled_ends(vocabulary);
  append_tokens(file, tokenizer_key::kNormalizedTokens, count, vocabulary.normalized);
  if (vocabulary.family == "bert") {
    read_word_piece(file, vocabulary);
  } else if (vocabulary.family == "t5") {
    read_unigram(file, vocabulary);
  } else if (vocabulary.pre_tokenizer == "roberta-bpe") {
    // No key of llama.cpp's says that this token swallows the space before it.
    if (const std::optional<Token> mask = token_spelled(vocabulary, "<mask>")) {
      vocabulary.strip_before.push_back(*mask);
    }
  }
  vocabulary.framing = read_framing(file, vocabulary);
  return vocabulary;
}

}  // namespace egang
