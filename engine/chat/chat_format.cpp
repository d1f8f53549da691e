#include "engine/chat/chat_format.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "engine/chat/builtin_templates.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

// They lie inside an answer, and callers send them back as the model wrote them.
constexpr auto kInlineTags = std::to_array<std::string_view>(
    {"<think>", "</think>", "<tool_call>", "</tool_call>", "<tool_response>", "</tool_response>"});

TemplateTokens tokens_for_template(const Tokenizer& tokenizer) {
  const auto spelled = [&](std::optional<Token> token) {
    const std::string_view spelling = token ? tokenizer.special_spelling(*token) : "";
    return spelling.empty() ? std::nullopt : std::optional<std::string>(spelling);
  };
  return {spelled(tokenizer.bos()), spelled(tokenizer.eos()), tokenizer.adds_space()};
}

void require_tokens(const BuiltinTemplate& builtin, const Tokenizer& tokenizer) {
  if (builtin.markers[0].empty() && !tokenizer.eos()) {
    throw Error("the chat format {} needs an end token, and the model names none.", builtin.name);
  }
  for (const std::string_view marker : builtin.markers) {
    if (!marker.empty() && !tokenizer.find_special(marker)) {
      throw Error("the chat format {} needs the token {}, which the model lacks.", builtin.name,
                  marker);
    }
  }
}

bool is_inline_tag(std::string_view spelling) {
  return std::ranges::count(kInlineTags, spelling) > 0;
}

}  // namespace

ChatFormat::ChatFormat(TemplateSources sources, const Tokenizer& tokenizer, std::string_view name)
    : tokenizer_(&tokenizer), name_(name), usual_(sources.usual, tokens_for_template(tokenizer)) {
  if (!sources.for_tools.empty()) {
    for_tools_.emplace(sources.for_tools, tokens_for_template(tokenizer));
  }
  for (const Tokenizer::Special* special : tokenizer.specials()) {
    const std::string& spelling = special->spelling;
    // Vocabularies also add runs of spaces and plain words, which any text may have.
    const bool is_bracketed = spelling.starts_with('<') || spelling.starts_with('[');
    if (!special->control && is_bracketed &&
        (is_inline_tag(spelling) || spelling.starts_with("<|") || usual_.writes(spelling) ||
         template_for(true).writes(spelling))) {
      markers_.insert(special->token);
    }
  }
}

ChatFormat ChatFormat::named(std::string_view name, const Tokenizer& tokenizer) {
  const auto builtin = std::ranges::find(builtin_templates(), name, &BuiltinTemplate::name);
  if (builtin == builtin_templates().end()) {
    throw Error("there is no chat format '{}', only {}.", name,
                fmt::join(chat_format_names(), ", "));
  }
  require_tokens(*builtin, tokenizer);
  return {{builtin->source}, tokenizer, builtin->name};
}

bool ChatFormat::may_be_token(const Tokenizer::Special& special, MarkedView spelling) const {
  if (spelling.is_all(Origin::kTemplate)) {
    return true;
  }
  return !special.control &&
         (!markers_.contains(special.token) ||
          (spelling.is_all(Origin::kAnswer) && is_inline_tag(special.spelling)));
}

ChatPrompt ChatFormat::encode(MarkedView prompt) const {
  const auto may_match = [&](const Tokenizer::Special& special, size_t offset) {
    return may_be_token(special, prompt.substr(offset, special.spelling.size()));
  };
  std::vector<Token> ids;
  bool has_bos = false;
  const size_t question = prompt.last_of(Origin::kQuestion);
  size_t question_end = 0;
  for (const Tokenizer::Piece& piece : tokenizer_->split(prompt.bytes, may_match)) {
    // After a token, the template's space is the one that SentencePiece adds by itself.
    const bool has_own_space =
        tokenizer_->adds_space() && piece.text.starts_with(' ') &&
        prompt.origin(piece.text.data() - prompt.bytes.data()) == Origin::kTemplate;
    tokenizer_->encode_plainly(piece.text.substr(has_own_space ? 1 : 0), ids);
    const bool is_bos = piece.then && piece.then == tokenizer_->bos();
    if (piece.then && !(is_bos && ids.size() == 1 && ids.front() == piece.then)) {
      ids.push_back(*piece.then);
    }
    const size_t end = piece.text.data() + piece.text.size() - prompt.bytes.data();
    if (question_end == 0 && piece.then && end > question) {
      question_end = ids.size();
    }
    // Some templates let a line break slip in before it.
    has_bos |= is_bos && piece.text.data() == prompt.bytes.data() &&
               piece.text.find_first_not_of(" \n") == piece.text.npos;
  }
  const size_t after_question = ids.size() - question_end;
  if (!has_bos) {
    tokenizer_->add_bos(ids);
  }
  question_end = question_end > 0 ? ids.size() - after_question : 0;
  return {std::move(ids), static_cast<uint32_t>(question_end)};
}

std::vector<std::string> chat_format_names() {
  std::vector<std::string> names;
  for (const BuiltinTemplate& builtin : builtin_templates()) {
    names.emplace_back(builtin.name);
  }
  return names;
}

}  // namespace egang
