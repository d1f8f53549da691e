#include "engine/text/vocabulary.hpp"

#include <algorithm>
#include <charconv>
#include <set>

#include "engine/formats/gguf.hpp"
#include "engine/formats/gguf_token_type.hpp"
#include "engine/text/pre_tokenizer.hpp"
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
    if (file.find_bool(key).value_or(false)) {
      throw Error("{} is unsupported: {} is true, and the only normalization that we have is NFC.",
                  file.path(), key);
    }
  }
  vocabulary.normalizes_to_nfc = file.find_bool("tokenizer.ggml.normalizer.nfc")
                                     .value_or(usually_normalizes_to_nfc(vocabulary.pre_tokenizer));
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
  if (file.find_bool("tokenizer.ggml.add_bos_token").value_or(bos_by_default) ||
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
  return vocabulary;
}

}  // namespace egang
