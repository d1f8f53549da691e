#include <cctype>
#include <utility>

#include "daemon/api/messages/messages.hpp"
#include "daemon/api/requests/picture_fields.hpp"
#include "daemon/api/requests/sampling_fields.hpp"
#include "daemon/api/requests/tool_fields.hpp"

namespace egang {
namespace {

void add_line(std::string& text, const std::string& more) {
  text += text.empty() ? more : "\n" + more;
}

void read_users_block(Fields& block, ChatRequest& chat) {
  std::vector<Message>& messages = chat.conversation.messages;
  if (block.peek("type") != "tool_result") {
    if (messages.empty() || messages.back().role != "user") {
      messages.push_back({"user"});
    }
    if (!read_picture_part(block, messages.back(), chat)) {
      block.take_one_of("type", {"text", "image", "tool_result"});
      add_text(messages.back(), block.take_string("text"));
    }
    return;
  }
  // No template has a place for the flag.
  Message result{.role = "tool", .content = block.take_bool("is_error") ? "Error: " : ""};
  read_content(block, "content", {"text", "tool_reference"}, result, &chat);
  result.call_id = block.take_string("tool_use_id");
  messages.push_back(std::move(result));
  block.ignore({"type", "status"});
}

void read_assistants_block(Fields& block, Message& message) {
  const std::string type =
      block.take_one_of("type", {"text", "thinking", "redacted_thinking", "tool_use"});
  if (type == "text") {
    add_line(message.content, block.take_string("text"));
  } else if (type == "thinking") {
    message.thoughts = message.thoughts.value_or("");
    add_line(*message.thoughts, block.take_string("thinking"));
  } else if (type == "tool_use") {
    message.calls.push_back(
        {block.take_string("id"), block.take_string("name"), read_call_arguments(block, "input")});
  }
  block.ignore({"signature", "data", "caller"});
}

// Neighbouring turns of one role are one turn in this API.
void read_turn(Fields turn, ChatRequest& chat) {
  std::vector<Message>& messages = chat.conversation.messages;
  const std::string role = turn.take_one_of("role", {"user", "assistant", "system"});
  if (role == "system") {
    messages.push_back({"system", read_text(turn, "content", {"text"})});
    turn.take_if_off("clear_at", {R"("never")"});
  } else if (!turn.peek("content").is_array()) {
    const OrderedJson text = {{"type", "text"}, {"text", turn.take_string("content")}};
    turn.default_to("content", OrderedJson::array({text}));
  }
  if (role == "assistant" && (messages.empty() || messages.back().role != role)) {
    messages.push_back({role});
  }
  for (Fields& block : turn.take_objects("content")) {
    role == "user" ? read_users_block(block, chat) : read_assistants_block(block, messages.back());
    block.ignore({"cache_control", "citations", "parsed_output", "toolset_name"});
    block.refuse_the_rest();
  }
  turn.refuse_the_rest();
}

// Claude Code begins its system text with a line for Anthropic's accounts. It differs in every
// request, so nothing after it could be cached.
void read_system(Fields& fields, std::vector<Message>& messages) {
  if (!fields.has("system") || fields.peek("system") == OrderedJson::array()) {
    return;
  }
  std::string text = read_text(fields, "system", {"text"});
  if (text.starts_with("x-anthropic-billing-header:")) {
    text.erase(0, text.find_first_not_of('\n', text.find('\n')));
    if (text.empty()) {
      return;
    }
  }
  messages.push_back({"system", std::move(text)});
}

// The tools that Anthropic defines have a date in their type, but for these two kinds.
bool is_providers_tool(std::string_view type) {
  return type == "mcp_toolset" || type.starts_with("tool_search_tool") ||
         (type.find("_20") != type.npos && std::isdigit(static_cast<uint8_t>(type.back())) != 0);
}

void read_tools(Fields& fields, ChatRequest& chat) {
  for (Fields& tool : fields.take_objects("tools")) {
    if (const OrderedJson& type = tool.peek("type");
        type.is_string() && is_providers_tool(type.get_ref<const std::string&>())) {
      chat.notices.tools_left_out.insert(type.get<std::string>());
      continue;
    }
    tool.take_one_of("type", {"custom"}, "custom");
    read_function(tool, "input_schema", chat);
    if (const OrderedJson examples = tool.take("input_examples"); !examples.empty()) {
      add_to_description(chat.conversation.tools.back(),
                         "Examples of its input: " + json_text(examples));
    }
    tool.ignore({"cache_control", "eager_input_streaming", "defer_loading", "allowed_callers"});
    tool.refuse_the_rest();
  }
  if (!fields.take("mcp_servers").empty()) {
    chat.notices.tools_left_out.insert("mcp_toolset");
  }
  Fields choice = fields.take_object("tool_choice");
  const std::string type = choice.take_one_of("type", {"auto", "any", "tool", "none"}, "auto");
  chat.tool_choice = {.kind = type == "auto"   ? ToolChoice::Kind::kAuto
                              : type == "none" ? ToolChoice::Kind::kNone
                                               : ToolChoice::Kind::kRequired,
                      .parallel = !choice.take_bool("disable_parallel_tool_use") && type != "tool"};
  if (type == "tool") {
    chat.tool_choice.names = {choice.take_string("name")};
  }
  choice.refuse_the_rest();
}

// This API promises that the answer fits.
void read_output_format(Fields& holder, const char* key, ChatRequest& chat) {
  if (holder.has(key)) {
    Fields format = holder.take_object(key);
    format.take_one_of("type", {"json_schema"});
    read_schema(format, true, chat);
  }
}

ChatRequest read_all(Fields fields, const ModelInfo& model, Request& request) {
  if (fields.has("thread")) {
    refuse_field("thread",
                 "is not supported, since this server keeps no state: send all of the "
                 "conversation. A tool runner does that with thread=False",
                 "unsupported_parameter");
  }
  request.generate().max_tokens = fields.take_limit("max_tokens", 1).value_or(kMaxCount);
  read_sampling(fields, model, request);
  request.generate().stop = read_stop(fields, "stop_sequences");
  read_running(fields, request);

  ChatRequest chat;
  std::vector<Message>& messages = chat.conversation.messages;
  read_system(fields, messages);
  if (!fields.peek("messages").is_array() || fields.peek("messages").empty()) {
    refuse_field("messages", "must be an array of at least one message");
  }
  for (Fields& turn : fields.take_objects("messages")) {
    read_turn(std::move(turn), chat);
  }
  read_tools(fields, chat);
  Fields output = fields.take_object("output_config");
  read_effort(output, "effort", chat);
  read_output_format(output, "format", chat);
  output.refuse_the_rest();
  read_output_format(fields, "output_format", chat);
  read_template_fields(fields, chat);
  // It asks to drop old thoughts and results when the context fills, and we never cut a prompt.
  fields.ignore({"system", "context_management"});
  // These are about a provider's accounts, machines and other models.
  fields.ignore({"speed", "container", "diagnostics", "user_profile_id", "workspace_id", "betas",
                 "billing_policy", "fallbacks", "fallback_credit_token", "resumption",
                 "server_timeout_minutes"});
  fields.refuse_the_rest();
  return chat;
}

}  // namespace

ApiCall read_messages_request(Fields fields, const ModelInfo& model) {
  Request request;
  ChatRequest chat = read_all(std::move(fields), model, request);
  PreparedRequest prepared = prepare_chat(std::move(chat), model, request);
  add_choices(prepared, std::move(request), 1, "messages", model);
  return {std::move(prepared), make_messages_writer()};
}

OrderedJson count_tokens(Fields fields, const ModelInfo& model) {
  Request unused;
  ChatRequest chat = read_all(std::move(fields), model, unused);
  return {{"input_tokens", encode_chat(chat, model).prompt.tokens.size()}};
}

}  // namespace egang
