// Tools, the choice among them and earlier calls, as the chat routes read them alike.
#pragma once

#include <string>

#include "daemon/api/requests/chat_request.hpp"

namespace egang {

constexpr size_t kMaxTools = 512;

// The one name by which the model knows a tool.
std::string full_name(const std::string& name_space, const std::string& name);

// Takes `name`, `description`, `strict` and the schema. The caller sees to what is left.
void read_function(Fields& function, const char* schema_key, ChatRequest& chat,
                   const std::string& name_space = "");
// The same for OpenAI's custom tool, which takes text. The model sees a function of one string.
void read_custom_tool(Fields& tool, ChatRequest& chat, const std::string& name_space = "");
// Adds a paragraph to what the model is told of a tool.
void add_to_description(Tool& tool, const std::string& text);

// "auto", "none" or "required".
void read_tool_mode(Fields& fields, const char* key, ChatRequest& chat);
// OpenAI's `tool_choice` and `parallel_tool_calls`, in the form of either of its APIs.
void read_tool_choice(Fields& fields, ChatRequest& chat);

// These return a JSON object. The first takes one, or its text.
std::string read_call_arguments(Fields& fields, const char* key);
std::string read_custom_input(Fields& fields);

}  // namespace egang
