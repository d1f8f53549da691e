#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "engine/text/tokenizer.hpp"

namespace egang {

struct Message {
  std::string role;  // "system", "user" or "assistant"
  std::string content;
};

// How a model expects a conversation to be laid out.
class ChatFormat {
 public:
  virtual ~ChatFormat() = default;

  virtual std::string_view name() const = 0;

  // The ids of the conversation, up to where the assistant answers and without BOS. They equal
  // those of the rendered template, except that text in a message never becomes a control token.
  virtual std::vector<Token> encode(std::span<const Message> messages) const = 0;
};

// Recognises a model's Jinja template, and throws Error where it is absent or unknown. The
// tokenizer must outlive the result.
std::unique_ptr<ChatFormat> recognise_chat_format(std::string_view chat_template,
                                                  const Tokenizer& tokenizer);

// One function for each format. It returns null for a template that is not its own.
std::unique_ptr<ChatFormat> recognise_chatml(std::string_view chat_template,
                                             const Tokenizer& tokenizer);

}  // namespace egang
