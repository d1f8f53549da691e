#include "daemon/api/requests/chat_request.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <ctime>

#include "daemon/api/requests/picture_fields.hpp"

namespace egang {
namespace {

std::tm read_date(const OrderedJson& given) {
  const std::string text = given.is_string() ? given.get<std::string>() : "";
  std::tm date{};
  const char* rest = ::strptime(text.c_str(), "%Y-%m-%d", &date);
  if (rest != nullptr && (*rest == 'T' || *rest == ' ')) {
    rest = ::strptime(rest + 1, "%H:%M", &date);
    // A fraction or a zone changes nothing that a template prints.
    rest = rest != nullptr && *rest == ':' ? ::strptime(rest + 1, "%S", &date) : rest;
    rest = rest != nullptr ? "" : rest;
  }
  const int day = date.tm_mday;
  ::timegm(&date);
  if (rest == nullptr || *rest != '\0' || date.tm_mday != day) {
    refuse_field("chat_template_kwargs.now",
                 "must be a date such as 2026-01-31, and may have a time");
  }
  return date;
}

void read_variables(Fields& fields, Conversation& conversation) {
  OrderedJson variables = fields.take_json_object("chat_template_kwargs");
  auto& kept = conversation.variables.get_ref<OrderedJson::object_t&>();
  kept.reserve(variables.size());
  for (auto& [name, value] : variables.get_ref<OrderedJson::object_t&>()) {
    if (name == "messages" || name == "tools") {
      refuse_field("chat_template_kwargs." + name, "is the request's own field");
    }
    // To a template, the string "false" is true.
    if (name == "enable_thinking" && value.is_string()) {
      refuse_field("chat_template_kwargs.enable_thinking", "must be true or false, with no quotes");
    }
    if (name == "now" && !value.is_null()) {
      conversation.now = read_date(value);
    }
    // Clients send these two as null for "not set", and templates ask whether they are defined.
    if (!value.is_null() || (name != "enable_thinking" && name != "date_string")) {
      kept.emplace_back(name, std::move(value));
    }
  }
}

void read_next(Fields& fields, Conversation& conversation) {
  const std::optional<bool> adds_prompt = fields.take_optional_bool("add_generation_prompt");
  const std::optional<bool> continues = fields.take_optional_bool("continue_final_message");
  const Message& last = conversation.messages.back();
  const bool may_go_on = last.role == "assistant" && last.calls.empty();
  if (continues == true && (!may_go_on || adds_prompt == true)) {
    refuse_field(
        "continue_final_message",
        "needs a last message of the assistant's with no calls, and no add_generation_prompt");
  }
  if (!continues.value_or(may_go_on && !adds_prompt)) {
    conversation.next =
        adds_prompt == false ? Conversation::Next::kNothing : Conversation::Next::kNewAnswer;
  } else if (last.content.empty() && last.thoughts.value_or("").empty() &&
             conversation.messages.size() > 1) {
    conversation.messages.pop_back();
  } else {
    conversation.next = Conversation::Next::kMoreOfTheLast;
  }
}

// Anthropic's object.
void read_thinking(Fields thinking, ChatRequest& chat) {
  const std::vector<Message>& messages = chat.conversation.messages;
  if (thinking.has("type")) {
    const std::string type =
        thinking.take_one_of("type", {"enabled", "adaptive", "between_tools", "disabled"});
    chat.thinks = type == "between_tools" ? !messages.empty() && messages.back().role == "tool"
                                          : type != "disabled";
  }
  chat.thought_budget = thinking.take_count("budget_tokens", 0);
  thinking.ignore({"display", "block_binding"});
  thinking.refuse_the_rest();
}

// Ollama's `think` may also be an effort.
void read_thought_switches(Fields& fields, ChatRequest& chat) {
  if (fields.peek("think").is_string()) {
    read_effort(fields, "think", chat);
  }
  if (fields.peek("thinking").is_object()) {
    read_thinking(fields.take_object("thinking"), chat);
  }
  for (const char* key : {"thinking", "enable_thinking", "think"}) {
    if (const std::optional<bool> thinks = fields.take_optional_bool(key)) {
      chat.thinks = thinks;
    }
  }
}

}  // namespace

std::string read_text(Fields& fields, const char* key,
                      std::initializer_list<std::string_view> types) {
  Message message;
  read_content(fields, key, types, message, nullptr);
  return std::move(message.content);
}

void read_content(Fields& fields, const char* key, std::initializer_list<std::string_view> types,
                  Message& message, ChatRequest* chat) {
  if (!fields.peek(key).is_array()) {
    if (fields.has(key) && !fields.peek(key).is_string()) {
      refuse_field(fields.name_of(key), "must be a string or an array of text parts");
    }
    message.content += fields.take_optional_string(key).value_or("");
    return;
  }
  std::string_view separator;
  for (Fields& part : fields.take_objects(key)) {
    if (chat != nullptr && read_picture_part(part, message, *chat)) {
      separator = "";
    } else if (const OrderedJson& kind = part.peek("type");
               chat != nullptr && (kind == "file" || kind == "input_file" || kind == "document")) {
      refuse_field(
          part.name_of("type"),
          fmt::format("is {}, which is not supported. Send text, or a picture in an image part",
                      json_text(kind)),
          "unsupported_value");
    } else {
      const std::string type = part.take_one_of("type", types);
      message.content += std::exchange(separator, "\n");
      message.content += part.take_string(type == "refusal"          ? "refusal"
                                          : type == "tool_reference" ? "tool_name"
                                                                     : "text");
    }
    part.ignore({"cache_control", "prompt_cache_breakpoint", "annotations", "citations", "logprobs",
                 "parsed", "parsed_output"});
    part.refuse_the_rest();
  }
}

void add_text(Message& message, std::string_view text) {
  const size_t begin = message.pictures.empty() ? 0 : message.pictures.back().offset;
  message.content += message.content.size() > begin ? "\n" : "";
  message.content += text;
}

void read_schema(Fields& holder, bool strict_by_default, ChatRequest& chat) {
  chat.constraint_source = {holder.name_of("schema"),
                            holder.take_bool("strict", strict_by_default)};
  chat.schema = holder.take_required("schema");
  holder.ignore({"name", "description"});
  holder.refuse_the_rest();
}

void read_effort(Fields& fields, const char* key, ChatRequest& chat) {
  if (fields.has(key)) {
    chat.effort =
        fields.take_one_of(key, {"none", "minimal", "low", "medium", "high", "xhigh", "max"});
  }
}

// The models that we serve have no control for it.
void take_verbosity(Fields& fields) {
  fields.take_one_of("verbosity", {"low", "medium", "high"}, "medium");
}

void read_template_fields(Fields& fields, ChatRequest& chat) {
  if (chat.conversation.messages.empty()) {
    refuse_field(chat.messages_field, "must be an array of at least one message");
  }
  read_thought_switches(fields, chat);
  read_variables(fields, chat.conversation);
  read_next(fields, chat.conversation);
  if (fields.has("reasoning_format")) {
    // The last two are llama-server's words.
    const std::string name =
        fields.take_one_of("reasoning_format", {"auto", "split", "inline", "deepseek", "none"});
    chat.reasoning_format = name == "auto"                       ? ReasoningFormat::kAuto
                            : name == "inline" || name == "none" ? ReasoningFormat::kInline
                                                                 : ReasoningFormat::kSplit;
  }
  const char* budget = fields.first_of({"reasoning_budget", "reasoning_budget_tokens",
                                        "thinking_budget_tokens", "thinking_token_budget"});
  if (fields.has(budget)) {
    chat.thought_budget = fields.take_limit(budget, 0);
  }
}

}  // namespace egang
