#include "daemon/serving/models/input_format.hpp"

#include <algorithm>

#include "engine/formats/encoder_keys.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

using Prompts = std::map<std::string, std::string>;

// Other programs' files keep no prompts, so they get those of the family's publisher.
Prompts usual_prompts(const std::string& architecture) {
  if (architecture == "nomic-bert") {
    return {{"query", "search_query: "}, {"document", "search_document: "}};
  }
  if (architecture == "gemma-embedding") {
    return {{"query", "task: search result | query: "}, {"document", "title: none | text: "}};
  }
  if (architecture == "qwen3") {
    return {{"query",
             "Instruct: Given a web search query, retrieve relevant passages that answer the "
             "query\nQuery:"}};
  }
  return {};
}

}  // namespace

InputFormat::InputFormat(const GgufFile& file, const ModelConfig& config,
                         const ModelSettings& settings, const Tokenizer& tokenizer)
    : tokenizer_(tokenizer), takes_pairs_(config.head == Head::kScore) {
  read_prompts(file, config);
  for (const auto& [name, text] : settings.prompts) {
    prompts_[name] = text;
  }
  if (takes_pairs_ && config.architecture == "qwen3") {
    read_question(file);
  } else if (takes_pairs_ && !tokenizer.framing().takes_pairs()) {
    throw Error("{} is incomplete: its tokenizer does not say how to join a query and a document.",
                file.path());
  }
  // Qwen3-Embedding is pooled at this token, and its first GGUF files do not ask for it.
  if (!takes_pairs_ && config.architecture == "qwen3" && tokenizer.framing().added(false) == 0 &&
      file.find_value(kPromptNamesKey) == nullptr) {
    missing_end_ = tokenizer.find_special("<|endoftext|>");
  }
}

void InputFormat::read_prompts(const GgufFile& file, const ModelConfig& config) {
  const auto names = file.find_strings(kPromptNamesKey);
  for (size_t index = 0; names && index < names->size(); ++index) {
    const std::span<const std::string> texts = file.get_strings(kPromptTextsKey);
    if (texts.size() != names->size()) {
      throw Error("{} is corrupt: it has {} prompts and {} names for them.", file.path(),
                  texts.size(), names->size());
    }
    if (!texts[index].empty()) {
      prompts_[(*names)[index]] = texts[index];
    }
  }
  default_prompt_ = file.find_string(kDefaultPromptKey).value_or("");
  // Nomic gives its prompts only in its README.
  if (!names || (prompts_.empty() && config.architecture == "nomic-bert")) {
    prompts_ = usual_prompts(config.architecture);
  }
}

void InputFormat::read_question(const GgufFile& file) {
  std::string_view rest = file.find_string(kRerankTemplateKey).value_or("");
  for (const std::string_view place : {"{query}", "{document}"}) {
    const size_t found = rest.find(place);
    if (found == std::string_view::npos) {
      throw Error("{} is incomplete: it needs a {} that has {{query}} and then {{document}}.",
                  file.path(), kRerankTemplateKey);
    }
    question_.emplace_back(rest.substr(0, found));
    rest.remove_prefix(found + place.size());
  }
  question_.emplace_back(rest);
  closing_tokens_ = tokenizer_.encode_with_controls(rest).size();
}

size_t InputFormat::added_tokens() const {
  return question_.empty() ? tokenizer_.framing().added(takes_pairs_) + (missing_end_ ? 1 : 0)
                           : ask({}, "").size();
}

FramedInput InputFormat::frame(std::span<const Token> text, uint32_t limit) const {
  FramedInput input = tokenizer_.framing().single(text, missing_end_ ? limit - 1 : limit);
  if (missing_end_) {
    input.tokens.push_back(*missing_end_);
    ++input.full_length;
  }
  return input;
}

FramedInput InputFormat::text(std::string_view text, uint32_t limit) const {
  return frame(tokenizer_.encode_with_controls(text), limit);
}

std::optional<FramedInput> InputFormat::tokens(std::span<const Token> tokens,
                                               uint32_t limit) const {
  constexpr std::array kPlaceholder = {Token{UINT32_MAX}};
  const std::vector<Token> around = frame(kPlaceholder, UINT32_MAX).tokens;
  const size_t before = std::ranges::find(around, kPlaceholder[0]) - around.begin();
  const size_t after = around.size() - before - 1;
  if (tokens.size() < before + after ||
      !std::ranges::equal(tokens.first(before), std::span(around).first(before)) ||
      !std::ranges::equal(tokens.last(after), std::span(around).last(after))) {
    return std::nullopt;
  }
  return frame(tokens.subspan(before, tokens.size() - before - after), limit);
}

InputFormat::Query InputFormat::query(std::string_view text) const {
  if (!question_.empty()) {
    return {std::string(text), {}};
  }
  return {"", tokenizer_.encode_with_controls(default_prompt_ + std::string(text))};
}

// Only the question's own text can spell a special token, so no document can answer for itself.
std::vector<Token> InputFormat::ask(const Query& query, std::string_view document) const {
  const std::string text =
      fmt::format("{}{}{}{}{}", question_[0], query.text, question_[1], document, question_[2]);
  const size_t between = question_[0].size() + query.text.size();
  const auto is_ours = [&](const Tokenizer::Special& special, size_t offset) {
    const size_t end = offset + special.spelling.size();
    return !special.is_ordinary &&
           (end <= question_[0].size() || offset >= text.size() - question_[2].size() ||
            (offset >= between && end <= between + question_[1].size()));
  };
  std::vector<Token> tokens;
  for (const Tokenizer::Piece& piece : tokenizer_.split(text, is_ours)) {
    tokenizer_.encode_plainly(piece.text, tokens);
    if (piece.then) {
      tokens.push_back(*piece.then);
    }
  }
  return tokens;
}

FramedInput InputFormat::pair(const Query& query, std::string_view document, uint32_t most_tokens,
                              uint32_t limit) const {
  if (question_.empty()) {
    const std::vector<Token> whole = tokenizer_.encode_with_controls(document);
    const size_t kept = std::min<size_t>(whole.size(), most_tokens);
    FramedInput input =
        tokenizer_.framing().pair(query.tokens, std::span(whole).first(kept), limit);
    input.full_length += whole.size() - kept;
    return input;
  }
  FramedInput input{.tokens = ask(query, document)};
  input.full_length = input.tokens.size();
  size_t length = std::min<size_t>(input.full_length, limit);
  if (most_tokens < length) {
    length = std::min(length, ask(query, "").size() + most_tokens);
  }
  // The question's end stays, since the answer follows it.
  if (const auto cut = static_cast<ptrdiff_t>(input.full_length - length); cut > 0) {
    const auto closing = input.tokens.end() - static_cast<ptrdiff_t>(closing_tokens_);
    input.tokens.erase(closing - cut, closing);
    input.tokens.shrink_to_fit();
  }
  return input;
}

}  // namespace egang
