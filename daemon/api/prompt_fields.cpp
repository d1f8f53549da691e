#include "daemon/api/prompt_fields.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "daemon/api/api_error.hpp"
#include "shared/error.hpp"

namespace egang {
namespace {

constexpr size_t kMaxCandidates = 64;
constexpr size_t kMaxCandidateTokens = 64;

std::string read_content(Json content, const std::string& name) {
  if (content.is_string()) {
    return content.get<std::string>();
  }
  if (!content.is_array()) {
    refuse_field(name, "must be a string or an array of text parts");
  }
  std::string text;
  for (size_t index = 0; index < content.size(); ++index) {
    Fields part(std::move(content[index]), fmt::format("{}[{}]", name, index));
    if (part.take_string("type") != "text") {
      refuse_field(part.name_of("type"), "must be \"text\"", "unsupported_value");
    }
    text += index > 0 ? "\n" : "";
    text += part.take_string("text");
    part.refuse_the_rest();
  }
  return text;
}

Message read_message(Fields fields) {
  Message message;
  message.role = fields.take_string("role");
  if (message.role == "developer") {
    message.role = "system";
  }
  if (message.role != "system" && message.role != "user" && message.role != "assistant") {
    refuse_field(fields.name_of("role"), "must be system, developer, user or assistant");
  }
  Json content = fields.take("content");
  // No supported template shows a name to the model.
  fields.take_optional_string("name");
  fields.take_if_off("tool_calls", {"[]"});
  fields.take_if_off("annotations", {"[]"});
  fields.refuse_the_rest();
  message.content = read_content(std::move(content), fields.name_of("content"));
  return message;
}

bool is_token_list(const Json& value, const Tokenizer& tokenizer) {
  return value.is_array() && std::all_of(value.begin(), value.end(), [&](const Json& id) {
           return id.is_number_unsigned() && id.get<uint64_t>() < tokenizer.size();
         });
}

}  // namespace

ChatOptions read_chat_options(Fields options) {
  ChatOptions read{.thinking = options.take_bool("enable_thinking", true),
                   .date = options.take_optional_string("date_string")};
  options.refuse_the_rest();
  return read;
}

std::vector<Token> read_messages(Json list, const ChatOptions& options, const ServedModel& served) {
  if (!list.is_array() || list.empty()) {
    refuse_field("messages", "must be an array of at least one message");
  }
  std::vector<Message> messages;
  messages.reserve(list.size());
  for (size_t index = 0; index < list.size(); ++index) {
    messages.push_back(read_message({std::move(list[index]), fmt::format("messages[{}]", index)}));
  }
  if (served.chat_format() == nullptr) {
    throw ApiError(400, served.no_chat_reason(), "messages", "unsupported_chat_template");
  }
  try {
    std::vector<Token> prompt = served.chat_format()->encode_with(messages, options);
    served.tokenizer().add_bos(prompt);
    return prompt;
  } catch (const Error& error) {
    throw ApiError(400, error.what(), "messages", "invalid_value");
  }
}

std::vector<Token> read_prompt(const Json& given, const Tokenizer& tokenizer) {
  const bool batch_of_one = given.is_array() && given.size() == 1 && !given[0].is_number();
  const Json& value = batch_of_one ? given[0] : given;
  std::vector<Token> prompt;
  if (value.is_string()) {
    prompt = tokenizer.encode_with_controls(value.get_ref<const std::string&>());
    tokenizer.add_bos(prompt);
    return prompt;
  }
  if (!is_token_list(value, tokenizer)) {
    refuse_field("prompt",
                 fmt::format("must be one string, or token ids below {}", tokenizer.size()));
  }
  return value.get<std::vector<Token>>();
}

std::vector<std::vector<Token>> read_candidates(const Json& list, const Tokenizer& tokenizer) {
  if (!list.is_array() || list.empty() || list.size() > kMaxCandidates) {
    refuse_field("candidates", fmt::format("must be an array of 1 to {} answers", kMaxCandidates));
  }
  std::vector<std::vector<Token>> candidates;
  for (const Json& given : list) {
    std::vector<Token> tokens;
    if (given.is_string()) {
      tokens = tokenizer.encode(given.get_ref<const std::string&>());
    } else if (is_token_list(given, tokenizer)) {
      tokens = given.get<std::vector<Token>>();
    }
    if (tokens.empty() || tokens.size() > kMaxCandidateTokens) {
      refuse_field(fmt::format("candidates[{}]", candidates.size()),
                   fmt::format("must be a string or token ids below {}, of 1 to {} tokens",
                               tokenizer.size(), kMaxCandidateTokens));
    }
    candidates.push_back(std::move(tokens));
  }
  return candidates;
}

}  // namespace egang
