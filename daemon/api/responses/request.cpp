#include <algorithm>
#include <array>
#include <utility>

#include "daemon/api/requests/sampling_fields.hpp"
#include "daemon/api/requests/tool_fields.hpp"
#include "daemon/api/responses/responses.hpp"

namespace egang {
namespace {

// How the types of the tools that OpenAI defines begin. No model of ours has learnt them.
constexpr auto kProvidersTools = std::to_array<std::string_view>(
    {"apply_patch", "clock", "code_interpreter", "computer", "file_search", "image_generation",
     "local_shell", "mcp", "programmatic_tool_calling", "shell", "tool_search", "video_read",
     "web_search"});

void read_responses_tool(Fields& tool, ChatRequest& chat, const std::string& name_space = "") {
  const std::string given =
      tool.peek("type").is_string() ? tool.peek("type").get<std::string>() : "";
  const auto begins = [&given](std::string_view start) { return given.starts_with(start); };
  if (std::ranges::any_of(kProvidersTools, begins)) {
    chat.notices.tools_left_out.insert(given);
    return;
  }
  const std::string type = name_space.empty()
                               ? tool.take_one_of("type", {"function", "custom", "namespace"})
                               : tool.take_one_of("type", {"function", "custom"});
  if (type == "function") {
    read_function(tool, "parameters", chat, name_space);
  } else if (type == "custom") {
    read_custom_tool(tool, chat, name_space);
  } else {
    const std::string name = tool.take_string("name");
    const std::string description = tool.take_optional_string("description").value_or("");
    const size_t first = chat.conversation.tools.size();
    for (Fields& inner : tool.take_objects("tools")) {
      read_responses_tool(inner, chat, name);
    }
    if (first < chat.conversation.tools.size()) {
      add_to_description(chat.conversation.tools[first], description);
    }
  }
  // A deferred tool is shown at once, since there is no search for tools.
  tool.ignore({"defer_loading", "allowed_callers", "async", "output_schema"});
  tool.refuse_the_rest();
}

// The items of one answer come one by one, and are one message.
class ItemReader {
 public:
  explicit ItemReader(ChatRequest& chat) : chat_(chat), messages_(chat.conversation.messages) {}

  void read(Fields item) {
    const std::string type =
        item.take_one_of("type",
                         {"message", "function_call", "function_call_output", "custom_tool_call",
                          "custom_tool_call_output", "reasoning", "additional_tools"},
                         "message");
    if (type == "message") {
      read_message(item);
    } else if (type.ends_with("_call")) {
      const std::string name_space = item.take_optional_string("namespace").value_or("");
      answer().calls.push_back({item.take_string("call_id"),
                                full_name(name_space, item.take_string("name")),
                                type == "function_call" ? read_call_arguments(item, "arguments")
                                                        : read_custom_input(item)});
    } else if (type.ends_with("_output")) {
      messages_.push_back({.role = "tool", .call_id = item.take_optional_string("call_id")});
      read_content(item, "output", {"input_text"}, messages_.back(), &chat_);
    } else if (type == "additional_tools") {
      for (Fields& tool : item.take_objects("tools")) {
        read_responses_tool(tool, chat_);
      }
      item.ignore({"role"});
    } else {
      const std::string summary = read_text(item, "summary", {"summary_text"});
      const std::string whole = read_text(item, "content", {"reasoning_text", "text"});
      messages_.push_back({.role = "assistant", .thoughts = whole.empty() ? summary : whole});
    }
    item.ignore({"id", "status", "phase", "name", "encrypted_content", "parsed_arguments",
                 "namespace", "caller", "async"});
    item.refuse_the_rest();
  }

 private:
  Message& answer() {
    if (messages_.empty() || messages_.back().role != "assistant") {
      messages_.push_back({"assistant"});
    }
    return messages_.back();
  }

  void read_message(Fields& item) {
    const std::string role = item.take_one_of("role", {"user", "assistant", "system", "developer"});
    Message message{role == "developer" ? "system" : role};
    read_content(item, "content", {"input_text", "output_text", "text", "refusal"}, message,
                 role == "assistant" ? nullptr : &chat_);
    if (role == "assistant") {
      add_text(answer(), message.content);
    } else {
      messages_.push_back(std::move(message));
    }
  }

  ChatRequest& chat_;
  std::vector<Message>& messages_;
};

void read_input(Fields& fields, ChatRequest& chat) {
  std::vector<Message>& messages = chat.conversation.messages;
  ItemReader reader(chat);
  if (const std::optional<std::string> instructions = fields.take_optional_string("instructions")) {
    messages.push_back({"system", *instructions});
  }
  if (!fields.peek("input").is_array()) {
    messages.push_back({"user", fields.take_string("input")});
  }
  for (Fields& item : fields.take_objects("input")) {
    reader.read(std::move(item));
  }
}

void read_text_format(Fields text, ChatRequest& chat) {
  Fields format = text.take_object("format");
  const std::string type =
      format.take_one_of("type", {"text", "json_object", "json_schema"}, "text");
  if (type == "json_schema") {
    read_schema(format, false, chat);
  } else if (type == "json_object") {
    chat.schema = OrderedJson{{"type", "object"}};
    chat.constraint_source = {"text.format"};
  }
  format.refuse_the_rest();
  take_verbosity(text);
  text.refuse_the_rest();
}

void refuse_state(Fields& fields) {
  for (const char* key : {"previous_response_id", "conversation", "prompt"}) {
    if (fields.has(key)) {
      refuse_field(key,
                   "is not supported, since this server keeps no state: send all of the "
                   "conversation in 'input'",
                   "unsupported_parameter");
    }
  }
  fields.take_if_off("background", {"false"});
  const OrderedJson include = fields.take("include");
  if (std::find(include.begin(), include.end(), "message.output_text.logprobs") != include.end()) {
    refuse_field("include", "cannot have log-probabilities on this route", "unsupported_value");
  }
  fields.take_if_off("top_logprobs", {"0"});
}

OrderedJson settings_in(const Fields& fields) {
  OrderedJson settings = {{"instructions", nullptr},
                          {"max_output_tokens", nullptr},
                          {"metadata", OrderedJson::object()},
                          {"parallel_tool_calls", true},
                          {"reasoning", nullptr},
                          {"temperature", nullptr},
                          {"text", {{"format", {{"type", "text"}}}}},
                          {"tool_choice", "auto"},
                          {"tools", OrderedJson::array()},
                          {"top_p", nullptr}};
  for (auto& [key, value] : settings.get_ref<OrderedJson::object_t&>()) {
    value = fields.has(key.c_str()) ? fields.peek(key.c_str()) : value;
  }
  return settings;
}

}  // namespace

ApiCall read_responses_request(Fields fields, const ModelInfo& model) {
  refuse_state(fields);
  OrderedJson settings = settings_in(fields);
  Request request;
  request.generate().max_tokens = fields.take_limit("max_output_tokens", 1).value_or(kMaxCount);
  read_sampling(fields, model, request);
  read_running(fields, request);

  ChatRequest chat{.messages_field = "input"};
  for (Fields& tool : fields.take_objects("tools")) {
    read_responses_tool(tool, chat);
  }
  read_input(fields, chat);
  read_tool_choice(fields, chat);
  read_text_format(fields.take_object("text"), chat);
  Fields reasoning = fields.take_object("reasoning");
  read_effort(reasoning, "effort", chat);
  reasoning.ignore({"summary", "generate_summary", "context"});
  reasoning.take_if_off("mode", {R"("standard")"});
  reasoning.refuse_the_rest();
  read_template_fields(fields, chat);
  // A prompt is never cut, and max_tool_calls counts only hosted tools.
  fields.ignore({"truncation", "max_tool_calls", "stream_options", "context_management",
                 "access_programs", "background_options", "storage_routing"});
  fields.refuse_the_rest();

  PreparedRequest prepared = prepare_chat(std::move(chat), model, request);
  add_choices(prepared, std::move(request), 1, "input", model);
  return {std::move(prepared), make_responses_writer(std::move(settings))};
}

}  // namespace egang
