#include "engine/text/pre_tokenizer.hpp"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include <algorithm>
#include <array>
#include <new>
#include <string>

#include "shared/utilities/error.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang {
namespace {

// Each pattern cuts the words that the one before it left. None may match the empty string.
struct Rule {
  std::string_view names;  // with a space between them
  std::array<std::string_view, 2> patterns;
  bool keeps_whole_words = false;
  bool begins_with_bos = false;  // in files from before there was a key for that
};

// \p{WSpace} stands for the published \s, because PCRE2's \s also takes U+180E.
constexpr std::string_view kGpt2Words = R"('s|'t|'re|'ve|'m|'ll|'d| ?\p{L}+| ?\p{N}+)"
                                        R"(| ?[^\p{WSpace}\p{L}\p{N}]+)"
                                        R"(|\p{WSpace}+(?!\P{WSpace})|\p{WSpace}+)";

// Qwen and Llama 3 differ only in how many digits make a word, and in what counts as a letter.
#define EGANG_WORDS(letters, digits)                                         \
  R"((?i:'s|'t|'re|'ve|'m|'ll|'d)|[^\r\n\p{L}\p{N}]?[)" letters "]+|" digits \
  R"(| ?[^\p{WSpace}\p{N})" letters R"(]+[\r\n]*|\p{WSpace}*[\r\n]+)"        \
  R"(|\p{WSpace}+(?!\P{WSpace})|\p{WSpace}+)"

// Mistral Nemo and GPT-4o cut where lower case turns to upper case.
#define EGANG_CASED_WORDS(ending, digits)                                                   \
  R"([^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]*[\p{Ll}\p{Lm}\p{Lo}\p{M}]+)" ending  \
  R"(|[^\r\n\p{L}\p{N}]?[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]+[\p{Ll}\p{Lm}\p{Lo}\p{M}]*)" ending \
  "|" digits R"(| ?[^\p{WSpace}\p{L}\p{N}]+[\r\n/]*|\p{WSpace}*[\r\n]+)"                    \
  R"(|\p{WSpace}+(?!\P{WSpace})|\p{WSpace}+)"

constexpr std::string_view kLlamaWords = EGANG_WORDS(R"(\p{L})", R"(\p{N}{1,3})");

constexpr std::array kRules = {
    Rule{"gpt-2 phi-2 mpt olmo jais gigachat exaone4 a.x-4.0 mellum trillion granite-docling "
         "jina-es jina-de jina-v2-es jina-v2-de modern-bert roberta-bpe",
         {kGpt2Words}},
    Rule{"smollm starcoder refact command-r codeshell exaone minerva-7b mellum2",
         {R"(\p{N})", kGpt2Words}},
    Rule{"qwen2 deepseek-r1-qwen megrez kormo stablelm2 hunyuan solar-open f2llmv2 grok-2",
         {EGANG_WORDS(R"(\p{L})", R"(\p{N})")}},
    Rule{"qwen35", {EGANG_WORDS(R"(\p{L}\p{M})", R"(\p{N})")}},
    Rule{"llama-bpe llama3 llama-v3 lfm2 falcon3 falcon-h1 pixtral midm-2.0 jina-v5-nano",
         {kLlamaWords},
         true,
         true},
    Rule{"glm4 glm5", {kLlamaWords}, true},
    Rule{"smaug-bpe dbrx chatglm-bpe", {kLlamaWords}},
    Rule{"tekken", {EGANG_CASED_WORDS("", R"(\p{N})")}, true, true},
    Rule{"gpt-4o llama4 minimax-m2 kanana2 talkie",
         {EGANG_CASED_WORDS("(?i:'s|'t|'re|'ve|'m|'ll|'d)?", R"(\p{N}{1,3})")}},
};

const Rule* rule_named(std::string_view name) {
  const auto* rule = std::ranges::find_if(kRules, [&](const Rule& candidate) {
    return fmt::format(" {} ", candidate.names).find(fmt::format(" {} ", name)) !=
           std::string::npos;
  });
  return rule != kRules.end() && name.find(' ') == std::string_view::npos ? rule : nullptr;
}

const Rule& find_rule(std::string_view name) {
  if (const Rule* rule = rule_named(name)) {
    return *rule;
  }
  std::string supported;
  for (const Rule& rule : kRules) {
    supported += supported.empty() ? "" : ", ";
    supported += rule.names.substr(0, rule.names.find(' '));
  }
  throw Error("the pre-tokenizer '{}' is not supported. Supported: {}, and their aliases.", name,
              supported);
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
    interruption_point();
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

bool usually_begins_with_bos(std::string_view pre_tokenizer) {
  const Rule* rule = rule_named(pre_tokenizer);
  return rule != nullptr && rule->begins_with_bos;
}

// Other models have Qwen's words too, but only these names say that the tokenizer is Qwen's.
bool usually_normalizes_to_nfc(std::string_view pre_tokenizer) {
  return pre_tokenizer == "qwen2" || pre_tokenizer == "qwen35" ||
         pre_tokenizer == "deepseek-r1-qwen";
}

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
