#include <fmt/core.h>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/requests/tool_fields.hpp"

namespace egang {
namespace {

ToolCall read_earlier_call(Fields fields) {
  const std::string type = fields.take_one_of("type", {"function", "custom"}, "function");
  Fields function = fields.take_object(type.c_str());
  ToolCall call{.id = fields.take_optional_string("id").value_or(""),
                .name = function.take_string("name"),
                .arguments = type == "custom" ? read_custom_input(function)
                                              : read_call_arguments(function, "arguments")};
  function.ignore({"parsed_arguments"});
  function.refuse_the_rest();
  fields.ignore({"index", "extra_content", "cache_control"});
  fields.refuse_the_rest();
  return call;
}

Message read_message(Fields fields, ChatRequest& chat) {
  const std::string role = fields.take_string("role");
  Message message{.role = role == "developer" ? "system" : role};
  if (message.role != "system" && role != "user" && role != "assistant" && role != "tool") {
    refuse_field(fields.name_of("role"), "must be system, developer, user, assistant or tool");
  }
  if (role == "assistant") {
    message.thoughts = fields.take_optional_string(
        fields.first_of({"reasoning_content", "reasoning", "thinking"}));
    for (Fields& call : fields.take_objects("tool_calls")) {
      message.calls.push_back(read_earlier_call(std::move(call)));
    }
    fields.default_to("content", fields.take_optional_string("refusal").value_or(""));
    // Clients send back what they were given, with what they have added to it.
    fields.ignore({"reasoning", "thinking", "reasoning_details", "thinking_blocks", "annotations",
                   "parsed", "provider_specific_fields", "images"});
  } else if (role == "tool") {
    message.call_id = fields.take_optional_string("tool_call_id");
    fields.default_to("content", "");
  }
  if (!fields.has("content")) {
    refuse_field(fields.name_of("content"), "must be a string or an array of text parts");
  }
  read_content(fields, "content", {"text", "refusal"}, message,
               role == "assistant" ? nullptr : &chat);
  message.name = fields.take_optional_string("name");
  fields.ignore({"cache_control", "id"});
  fields.take_if_off("tool_calls", {"[]"});
  fields.take_if_off("annotations", {"[]"});
  fields.refuse_the_rest();
  return message;
}

void read_tool(Fields tool, ChatRequest& chat) {
  const bool type_is_last = tool.has("type") && tool.members().front().first == "function";
  const std::string type = tool.take_one_of("type", {"function", "custom"}, "function");
  Fields function = tool.take_object(type.c_str());
  type == "custom" ? read_custom_tool(function, chat) : read_function(function, "parameters", chat);
  function.refuse_the_rest();
  tool.ignore({"cache_control"});
  tool.refuse_the_rest();
  // A template prints the keys in the caller's prepared.
  if (OrderedJson& shown = chat.conversation.tools.back().shown; type_is_last) {
    shown = {{"function", shown["function"]}, {"type", "function"}};
  }
}

void read_response_format(Fields format, ChatRequest& chat) {
  const std::string type =
      format.take_one_of("type", {"text", "json_object", "json_schema"}, "text");
  if (format.has("json_schema") && type == "json_schema") {
    Fields holder = format.take_object("json_schema");
    read_schema(holder, false, chat);
  } else if (type == "json_schema" || (type == "json_object" && format.has("schema"))) {
    // llama-server has the schema here.
    read_schema(format, false, chat);
  } else if (type == "json_object") {
    chat.schema = OrderedJson{{"type", "object"}};
    chat.constraint_source = {"response_format"};
  }
  format.refuse_the_rest();
}

}  // namespace

ChatRequest read_conversation(Fields& fields) {
  ChatRequest chat;
  if (!fields.has("messages")) {
    fields.take_required("messages");
  }
  if (!fields.peek("messages").is_array()) {
    refuse_field("messages", "must be an array of at least one message");
  }
  for (Fields& message : fields.take_objects("messages")) {
    chat.conversation.messages.push_back(read_message(std::move(message), chat));
  }
  for (Fields& tool : fields.take_objects("tools")) {
    read_tool(std::move(tool), chat);
  }
  if (!fields.take("web_search_options").is_null()) {
    chat.notices.tools_left_out.insert("web_search");
  }
  read_tool_choice(fields, chat);
  read_effort(fields, "reasoning_effort", chat);
  read_template_fields(fields, chat);
  return chat;
}

void read_constraint(Fields& fields, ChatRequest& chat) {
  read_response_format(fields.take_object("response_format"), chat);
  const auto claim = [&chat](const char* field) {
    if (chat.schema) {
      refuse_field(field, fmt::format("cannot be given beside '{}'", chat.constraint_source.field));
    }
    chat.constraint_source = {field};
  };
  if (fields.has("json_schema")) {
    claim("json_schema");
    chat.schema = fields.take("json_schema");
  }
  if (std::string text = fields.take_optional_string("grammar").value_or(""); !text.empty()) {
    claim("grammar");
    chat.grammar = std::move(text);
  }
}

}  // namespace egang
