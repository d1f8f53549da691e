#include "engine/text/pre_tokenizer.hpp"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include <array>
#include <new>
#include <string>

#include "shared/error.hpp"

namespace egang {
namespace {

// Each pattern cuts the words that the one before it left. None may match the empty string.
struct Rule {
  std::string_view name;
  std::array<std::string_view, 2> patterns;
  bool keeps_whole_words = false;
};

// \p{WSpace} stands for the published \s, because PCRE2's \s also takes U+180E.
constexpr std::string_view kGpt2Words = R"('s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+)"
                                        R"(| ?[^\p{WSpace}\p{L}\p{N}]+)"
                                        R"(|\p{WSpace}+(?!\P{WSpace})|\p{WSpace}+)";

// Qwen and Llama 3 differ only in how many digits make a word.
#define EGANG_WORDS_AROUND(digits)                                   \
  R"((?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?\p{L}+|)" digits \
  R"(| ?[^\p{WSpace}\p{L}\p{N}]+[\r\n]*|\p{WSpace}*[\r\n]+)"         \
  R"(|\p{WSpace}+(?!\P{WSpace})|\p{WSpace}+)"

// Mistral Nemo cuts where lower case turns to upper case.
constexpr std::string_view kTekkenWords =
    R"([^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]*[\p{Ll}\p{Lm}\p{Lo}\p{M}]+)"
    R"(|[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]+[\p{Ll}\p{Lm}\p{Lo}\p{M}]*)"
    R"(|\p{N}| ?[^\p{WSpace}\p{L}\p{N}]+[\r\n/]*|\p{WSpace}*[\r\n]+)"
    R"(|\p{WSpace}+(?!\P{WSpace})|\p{WSpace}+)";

constexpr std::array kRules = {
    Rule{"gpt-2", {kGpt2Words}},
    Rule{"smollm", {R"(\p{N})", kGpt2Words}},
    Rule{"qwen2", {EGANG_WORDS_AROUND(R"(\p{N})")}},
    Rule{"llama-bpe", {EGANG_WORDS_AROUND(R"(\p{N}{1,3})")}, true},
    Rule{"tekken", {kTekkenWords}, true},
};

const Rule& find_rule(std::string_view name) {
  std::string supported;
  for (const Rule& rule : kRules) {
    if (rule.name == name) {
      return rule;
    }
    supported += supported.empty() ? "" : ", ";
    supported += rule.name;
  }
  throw Error("the pre-tokenizer '{}' is not supported. Supported: {}.", name, supported);
}

std::string pcre2_message(int code) {
  std::array<PCRE2_UCHAR, 256> buffer{};
  pcre2_get_error_message(code, buffer.data(), buffer.size());
  return reinterpret_cast<const char*>(buffer.data());
}

// Matches become words, and so does the text between them.
void cut(const pcre2_code* pattern, pcre2_match_data* match, std::string_view text,
         std::vector<std::string_view>& words) {
  size_t offset = 0;
  while (offset < text.size()) {
    // Checking the UTF-8 again at every word would take quadratic time.
    const int result = pcre2_match(pattern, reinterpret_cast<PCRE2_SPTR>(text.data()), text.size(),
                                   offset, PCRE2_NO_UTF_CHECK, match, nullptr);
    if (result == PCRE2_ERROR_NOMATCH) {
      words.push_back(text.substr(offset));
      return;
    }
    if (result < 0) {
      throw Error("the text cannot be cut into words: {}", pcre2_message(result));
    }
    const PCRE2_SIZE* bounds = pcre2_get_ovector_pointer(match);
    if (bounds[0] > offset) {
      words.push_back(text.substr(offset, bounds[0] - offset));
    }
    words.push_back(text.substr(bounds[0], bounds[1] - bounds[0]));
    offset = bounds[1];
  }
}

}  // namespace

PreTokenizer::PreTokenizer(std::string_view name)
    : keeps_whole_words_(find_rule(name).keeps_whole_words) {
  for (const std::string_view source : find_rule(name).patterns) {
    if (source.empty()) {
      continue;
    }
    int code = 0;
    PCRE2_SIZE offset = 0;
    pcre2_code* pattern = pcre2_compile(reinterpret_cast<PCRE2_SPTR>(source.data()), source.size(),
                                        PCRE2_UTF | PCRE2_UCP, &code, &offset, nullptr);
    if (pattern == nullptr) {
      throw Error(
          "PCRE2 cannot compile the pre-tokenizer '{}': {}. It needs version 10.40 or later.", name,
          pcre2_message(code));
    }
    patterns_.emplace_back(pattern, pcre2_code_free);
    // Where executable memory is forbidden this fails, and matching uses the interpreter.
    pcre2_jit_compile(pattern, PCRE2_JIT_COMPLETE);
  }
}

std::vector<std::string_view> PreTokenizer::split(std::string_view text) const {
  const std::unique_ptr<pcre2_match_data, void (*)(pcre2_match_data*)> match(
      pcre2_match_data_create(1, nullptr), pcre2_match_data_free);
  if (!match) {
    throw std::bad_alloc();
  }
  std::vector<std::string_view> words = {text};
  for (const auto& pattern : patterns_) {
    std::vector<std::string_view> finer;
    for (const std::string_view word : words) {
      cut(pattern.get(), match.get(), word, finer);
    }
    words.swap(finer);
  }
  return words;
}

}  // namespace egang
