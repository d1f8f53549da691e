// ChatML: each turn is <|im_start|>ROLE\nCONTENT<|im_end|>\n.
#include <algorithm>
#include <array>
#include <optional>
#include <utility>

#include "engine/text/chat_format.hpp"

namespace egang {
namespace {

constexpr std::string_view kStart = "<|im_start|>";
constexpr std::string_view kEnd = "<|im_end|>";

// Templates with these use ChatML's markers but render something more, or something else.
constexpr std::array<std::string_view, 8> kVariantMarks = {
    "<|im_sep|>", "<think>", "bos_token", "eos_token", "trim", "strip(", "strftime", "set system"};

// Text with these is computed by the template, not written out in it.
constexpr std::array<std::string_view, 8> kCodeMarks = {"{{",  "}}",   "{%", "%}",
                                                        "' +", "\" +", "'+", " ~ "};

bool contains_any(std::string_view text, std::span<const std::string_view> marks) {
  return std::any_of(marks.begin(), marks.end(), [text](std::string_view mark) {
    return text.find(mark) != std::string_view::npos;
  });
}

// Undoes the escapes of Jinja's string literals.
std::string unescape(std::string_view source) {
  std::string text;
  for (size_t index = 0; index < source.size(); ++index) {
    if (source[index] == '\\' && index + 1 < source.size()) {
      ++index;
      text += source[index] == 'n' ? '\n' : source[index];
    } else {
      text += source[index];
    }
  }
  return text;
}

// A system turn that is written out in full is the one used where the conversation has none.
std::optional<std::string> find_default_system(std::string_view text) {
  const std::string opening = std::string(kStart) + "system\n";
  for (size_t at = text.find(opening); at != std::string_view::npos; at = text.find(opening, at)) {
    at += opening.size();
    const size_t end = text.find(kEnd, at);
    if (end != std::string_view::npos && !contains_any(text.substr(at, end - at), kCodeMarks)) {
      return std::string(text.substr(at, end - at));
    }
  }
  return std::nullopt;
}

class ChatMl final : public ChatFormat {
 public:
  ChatMl(const Tokenizer& tokenizer, Token start, Token end, std::optional<std::string> system)
      : tokenizer_(tokenizer), start_(start), end_(end), default_system_(std::move(system)) {}

  std::string_view name() const override { return "chatml"; }

  std::vector<Token> encode(std::span<const Message> messages) const override {
    std::vector<Token> ids;
    if (default_system_ && !messages.empty() && messages.front().role != "system") {
      add_turn({"system", *default_system_}, ids);
    }
    for (const Message& message : messages) {
      add_turn(message, ids);
    }
    ids.push_back(start_);
    add_text("assistant\n", ids);
    return ids;
  }

 private:
  void add_turn(const Message& message, std::vector<Token>& ids) const {
    ids.push_back(start_);
    // All that lies between two control tokens is encoded at once, because the role's line break
    // can merge with white space at the start of the content.
    add_text(message.role + "\n" + message.content, ids);
    ids.push_back(end_);
    add_text("\n", ids);
  }

  void add_text(std::string_view text, std::vector<Token>& ids) const {
    const std::vector<Token> encoded = tokenizer_.encode(text);
    ids.insert(ids.end(), encoded.begin(), encoded.end());
  }

  const Tokenizer& tokenizer_;
  Token start_;
  Token end_;
  std::optional<std::string> default_system_;
};

}  // namespace

std::unique_ptr<ChatFormat> recognise_chatml(std::string_view chat_template,
                                             const Tokenizer& tokenizer) {
  const std::string text = unescape(chat_template);
  const std::optional<Token> start = tokenizer.find_special(kStart);
  const std::optional<Token> end = tokenizer.find_special(kEnd);
  const bool has_turns = text.find(std::string(kStart) + "assistant\n") != std::string::npos &&
                         text.find(kEnd) != std::string::npos;
  if (!start || !end || !has_turns || contains_any(text, kVariantMarks)) {
    return nullptr;
  }
  return std::make_unique<ChatMl>(tokenizer, *start, *end, find_default_system(text));
}

}  // namespace egang
