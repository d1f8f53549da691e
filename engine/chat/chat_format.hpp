#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <unordered_set>
#include <vector>

#include "engine/chat/chat_template.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang {

struct TemplateSources {
  std::string_view usual;
  std::string_view for_tools{};  // if the model has one of its own for them
};

struct ChatPrompt {
  std::vector<Token> tokens;
  // How many of them reach through the token that ends the user's last message, or 0.
  uint32_t question_end = 0;
};

// How a model expects a conversation to be laid out, down to the tokens. It is immutable, so
// threads share it.
class ChatFormat {
 public:
  // The tokenizer must outlive it. Throws Error for a template that is not Jinja.
  ChatFormat(TemplateSources sources, const Tokenizer& tokenizer, std::string_view name = "jinja");

  // The built-in template of this name. Throws Error if the model lacks its tokens.
  static ChatFormat named(std::string_view name, const Tokenizer& tokenizer);

  std::string_view name() const { return name_; }
  const ChatTemplate& template_for(bool has_tools) const {
    return has_tools && for_tools_ ? *for_tools_ : usual_;
  }

  // Only the template's own bytes become control tokens or turn markers. BOS comes once, if the
  // template or the model's metadata asks for it.
  ChatPrompt encode(MarkedView prompt) const;

 private:
  bool may_be_token(const Tokenizer::Special& special, MarkedView spelling) const;

  const Tokenizer* tokenizer_;
  std::string_view name_;
  ChatTemplate usual_;
  std::optional<ChatTemplate> for_tools_;
  std::unordered_set<Token> markers_;  // those of the template that are not control tokens
};

std::vector<std::string> chat_format_names();

}  // namespace egang
