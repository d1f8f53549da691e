#include "daemon/api/requests/tool_fields.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "engine/chat/jinja/template.hpp"
#include "engine/chat/reply/calls.hpp"

namespace egang {
namespace {

constexpr size_t kMaxToolNameBytes = 128;

// The name is beside the type, or in an object that is named after the type.
std::string read_tool_name_in(Fields& choice) {
  const char* holder = choice.first_of({"function", "custom"});
  const std::string name = choice.has(holder) ? choice.take_object(holder).take_string("name")
                                              : choice.take_string("name");
  const std::string name_space = choice.take_optional_string("namespace").value_or("");
  choice.refuse_the_rest();
  return full_name(name_space, name);
}

void read_allowed_tools(Fields allowed, ChatRequest& chat) {
  read_tool_mode(allowed, "mode", chat);
  std::vector<std::string>& names = chat.tool_choice.names;
  for (Fields& tool : allowed.take_objects("tools")) {
    const OrderedJson& type = tool.peek("type");
    if (type.is_string() && chat.notices.tools_left_out.contains(type)) {
      continue;
    }
    if (tool.take_one_of("type", {"function", "custom", "namespace"}) != "namespace") {
      names.push_back(read_tool_name_in(tool));
      continue;
    }
    const std::string name_space = tool.take_string("name");
    for (const Tool& one : chat.conversation.tools) {
      if (one.name_space == name_space) {
        names.push_back(one.name);
      }
    }
  }
  allowed.refuse_the_rest();
  if (names.empty()) {
    chat.tool_choice.kind = ToolChoice::Kind::kNone;
  }
}

bool is_json_object(const std::string& text) try {
  return parse_json(text, kMaxJsonDepth).is_object();
} catch (const Error&) {
  return false;
}

}  // namespace

std::string full_name(const std::string& name_space, const std::string& name) {
  return name_space + (name_space.empty() || name_space.ends_with("__") ? "" : "__") + name;
}

void read_function(Fields& function, const char* schema_key, ChatRequest& chat,
                   const std::string& name_space) {
  std::vector<Tool>& tools = chat.conversation.tools;
  if (tools.size() == kMaxTools) {
    refuse_field("tools", fmt::format("must have at most {} tools", kMaxTools));
  }
  // The template gets the fields that were given, in their prepared.
  OrderedJson shown = OrderedJson::object();
  for (const auto& [key, value] : function.members()) {
    if (!value.is_null() &&
        (key == "name" || key == "description" || key == "strict" || key == schema_key)) {
      shown[key == schema_key ? "parameters" : key] = value;
    }
  }
  const std::string own_name = function.take_string("name");
  const std::string name = full_name(name_space, own_name);
  shown["name"] = name;
  if (own_name.empty() || name.size() > kMaxToolNameBytes ||
      name.find_first_not_of(kToolNameBytes) != name.npos) {
    refuse_field(
        function.name_of("name"),
        fmt::format("must be 1 to {} letters, digits, or any of _ - . : /", kMaxToolNameBytes));
  }
  if (std::ranges::count(tools, name, &Tool::name) > 0) {
    refuse_field(function.name_of("name"), "is the name of an earlier tool too");
  }
  function.take_optional_string("description");
  OrderedJson parameters = function.take_json_object(schema_key);
  if (parameters.empty()) {
    parameters = {
        {"type", "object"}, {"properties", OrderedJson::object()}, {"additionalProperties", false}};
  }
  chat.tool_sources.push_back({function.name_of(schema_key), function.take_bool("strict")});
  tools.push_back({name,
                   std::move(parameters),
                   {{"type", "function"}, {"function", std::move(shown)}},
                   name_space,
                   own_name});
}

void read_custom_tool(Fields& tool, ChatRequest& chat, const std::string& name_space) {
  OrderedJson input = {{"type", "string"}};
  Fields format = tool.take_object("format");
  if (format.take_one_of("type", {"text", "grammar"}, "text") == "grammar") {
    Fields grammar = format.has("grammar") ? format.take_object("grammar") : format;
    const std::string definition = grammar.take_string("definition");
    if (grammar.take_one_of("syntax", {"lark", "regex"}) == "regex") {
      input["pattern"] = fmt::format("^(?:{})$", definition);
    } else {
      input["description"] = "The text, which must follow this Lark grammar:\n" + definition;
      chat.notices.unenforced.insert("lark");
    }
    grammar.refuse_the_rest();
    format.ignore({"definition", "syntax"});
  }
  format.refuse_the_rest();
  tool.default_to("format", {{"type", "object"},
                             {"properties", {{kTextArgument, input}}},
                             {"required", {kTextArgument}},
                             {"additionalProperties", false}});
  read_function(tool, "format", chat, name_space);
  chat.conversation.tools.back().takes_text = true;
}

void add_to_description(Tool& tool, const std::string& text) {
  if (!text.empty()) {
    OrderedJson& description = tool.shown["function"]["description"];
    description = description.is_null() ? text : description.get<std::string>() + "\n\n" + text;
  }
}

void read_tool_mode(Fields& fields, const char* key, ChatRequest& chat) {
  const std::string mode = fields.take_one_of(key, {"auto", "none", "required"}, "auto");
  chat.tool_choice.kind = mode == "auto"   ? ToolChoice::Kind::kAuto
                          : mode == "none" ? ToolChoice::Kind::kNone
                                           : ToolChoice::Kind::kRequired;
}

void read_tool_choice(Fields& fields, ChatRequest& chat) {
  chat.tool_choice.parallel = fields.take_bool("parallel_tool_calls", true);
  if (!fields.peek("tool_choice").is_object()) {
    read_tool_mode(fields, "tool_choice", chat);
    return;
  }
  Fields choice = fields.take_object("tool_choice");
  if (choice.take_one_of("type", {"function", "custom", "allowed_tools"}) != "allowed_tools") {
    chat.tool_choice = {ToolChoice::Kind::kRequired, false, {read_tool_name_in(choice)}};
  } else {
    read_allowed_tools(choice.has("allowed_tools") ? choice.take_object("allowed_tools") : choice,
                       chat);
  }
}

std::string read_call_arguments(Fields& fields, const char* key) {
  if (!fields.peek(key).is_string()) {
    // With the spaces that models write, so that the cache has the call.
    return jinja::json_of(jinja::value_of(fields.take_json_object(key), Origin::kCaller)).bytes();
  }
  // A call that went wrong stays in the conversation, and its result tells the model so.
  const std::string text = fields.take_string(key);
  return text.empty() ? "{}" : is_json_object(text) ? text : json_text({{"invalid_json", text}});
}

std::string read_custom_input(Fields& fields) {
  return fmt::format("{{\"{}\": {}}}", kTextArgument, json_text(fields.take_string("input")));
}

}  // namespace egang
