#include "engine/chat/template_input.hpp"

#include <algorithm>
#include <cctype>
#include <utility>

#include "engine/chat/jinja/builders.hpp"

namespace egang {
namespace {

using jinja::Value;

Value text_of(std::string text, Origin origin) {
  return jinja::constant_text({std::move(text), origin});
}

// FNV-1a, so that a conversation has the same prompt on every machine.
std::string short_id(const std::string& id) {
  const auto is_plain = [](unsigned char byte) { return std::isalnum(byte) != 0; };
  if (id.size() == kShortIdSize && std::ranges::all_of(id, is_plain)) {
    return id;
  }
  uint64_t hash = 0xcbf29ce484222325;
  for (const char byte : id) {
    hash = (hash ^ static_cast<uint8_t>(byte)) * 0x100000001b3;
  }
  std::string made;
  for (; made.size() < kShortIdSize; hash /= 36) {
    made += "0123456789abcdefghijklmnopqrstuvwxyz"[hash % 36];
  }
  return made;
}

Value id_value(const std::string& id, const MessageShape& shape) {
  return text_of(shape.short_ids ? short_id(id) : id, Origin::kCaller);
}

Value call_value(const ToolCall& call, const MessageShape& shape) {
  const Value arguments =
      shape.arguments_as_text
          ? text_of(call.arguments, Origin::kCaller)
          : jinja::value_of(parse_json(call.arguments, kMaxJsonDepth), Origin::kCaller);
  const Value function =
      jinja::dict_of({{"name", text_of(call.name, Origin::kCaller)}, {"arguments", arguments}});
  return jinja::dict_of({{"id", id_value(call.id, shape)},
                         {"type", text_of("function", Origin::kTemplate)},
                         {"function", function}});
}

Value part_value(const char* type, jinja::Variables entries = {}) {
  entries.emplace(entries.begin(), "type", text_of(type, Origin::kTemplate));
  return jinja::dict_of(entries);
}

// Templates leave out or refuse a picture that is a part of any message but a question.
Value content_value(Turn& turn, const MessageShape& shape, PictureShape pictures) {
  const MarkedView content = turn.content.view();
  const bool has_pictures = content.find(Origin::kPicture) != std::string_view::npos;
  if (!has_pictures && !shape.content_as_parts) {
    return jinja::constant_text(std::move(turn.content));
  }
  const bool are_parts = has_pictures && turn.role == "user" && !pictures.is_in_text;
  std::vector<Value> parts;
  MarkedText text;
  const auto end_text = [&] {
    parts.push_back(part_value("text", {{"text", jinja::constant_text(std::exchange(text, {}))}}));
  };
  size_t done = 0;
  for (size_t at = 0; (at = content.find(Origin::kPicture, done)) != std::string_view::npos;
       done = at + 1) {
    text.add(content.substr(done, at - done)).add(are_parts ? "" : pictures.mark);
    if (are_parts && !text.empty()) {
      end_text();
    }
    if (are_parts) {
      parts.push_back(part_value("image"));
    }
  }
  text.add(content.substr(done));
  if (!are_parts && !shape.content_as_parts) {
    return jinja::constant_text(std::move(text));
  }
  if (!text.empty() || parts.empty()) {
    end_text();
  }
  return jinja::list_of(std::move(parts));
}

Value turn_value(Turn turn, const MessageShape& shape, PictureShape pictures) {
  jinja::Variables thoughts;
  if (turn.thoughts) {
    MarkedText text = *std::move(turn.thoughts);
    // Such a template takes the text beside a call for its thoughts, and refuses both at once.
    if (shape.thoughts_as_thinking && !turn.calls.empty() && !turn.content.empty()) {
      text.add("\n\n").add(std::exchange(turn.content, {}).view());
    }
    thoughts.emplace_back(shape.thoughts_as_thinking ? "thinking" : "reasoning_content",
                          jinja::constant_text(std::move(text)));
  }
  const bool is_none = shape.none_for_empty && !turn.calls.empty() && turn.content.empty();
  // A role is one of four words, and some templates make a marker of it.
  jinja::Variables entries = {
      {"role", text_of(turn.role, Origin::kTemplate)},
      {"content", is_none ? jinja::None{} : content_value(turn, shape, pictures)}};
  entries.insert(entries.end(), thoughts.begin(), thoughts.end());
  if (!turn.calls.empty()) {
    std::vector<Value> calls;
    calls.reserve(turn.calls.size());
    for (const ToolCall& call : turn.calls) {
      calls.push_back(call_value(call, shape));
    }
    entries.emplace_back("tool_calls", jinja::list_of(std::move(calls)));
  }
  if (turn.call_id) {
    entries.emplace_back("tool_call_id", id_value(*turn.call_id, shape));
  }
  if (turn.name) {
    entries.emplace_back("name", text_of(*turn.name, Origin::kCaller));
  }
  return jinja::dict_of(entries);
}

}  // namespace

Value messages_value(std::vector<Turn> turns, const MessageShape& shape, PictureShape pictures) {
  std::vector<Value> messages;
  messages.reserve(turns.size());
  for (Turn& turn : turns) {
    messages.push_back(turn_value(std::move(turn), shape, pictures));
  }
  return jinja::list_of(std::move(messages));
}

Value tools_value(const std::vector<Tool>& given, const MessageShape& shape) {
  if (given.empty() && !shape.list_for_no_tools) {
    return jinja::None{};
  }
  std::vector<Value> tools;
  for (const Tool& tool : given) {
    const bool hides_definitions =
        shape.describes_definitions &&
        (tool.parameters.contains("$defs") || tool.parameters.contains("definitions"));
    if (!shape.describes_tools && !hides_definitions) {
      tools.push_back(jinja::value_of(tool.shown, Origin::kCaller));
      continue;
    }
    OrderedJson described = tool.shown;
    described["function"].emplace("description", "");
    described["function"].emplace("parameters", OrderedJson(tool.parameters));
    if (hides_definitions) {
      described["function"]["description"].get_ref<std::string&>() +=
          "\nIts parameters as a JSON Schema: " + json_text(tool.parameters);
    }
    tools.push_back(jinja::value_of(described, Origin::kCaller));
  }
  return jinja::list_of(std::move(tools));
}

}  // namespace egang
