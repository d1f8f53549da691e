#include "engine/chat/reply/calls.hpp"

#include <algorithm>

#include "engine/chat/jinja/template.hpp"
#include "engine/chat/reply/arguments.hpp"
#include "engine/sampling/grammar/validator.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

void read_id(Cursor& cursor, const CallSyntax& syntax, CallSyntax::IdPlace place, ToolCall& call) {
  if (syntax.id_place == place && cursor.skip_layout(syntax.before_id)) {
    call.id = cursor.take_while(kToolNameBytes);
    cursor.expect(syntax.after_id);
  }
}

void add_layout(MarkedText& text, std::string_view layout) {
  std::string written(layout);
  std::erase(written, '\t');
  text.add(written);
}

// A string has JSON's quotes, as the models write it.
void add_python_arguments(MarkedText& text, const std::string& json) {
  const OrderedJson arguments = parse_json(json, kMaxJsonDepth);
  std::string_view comma;
  for (const auto& [name, given] : members_of(arguments)) {
    const jinja::Value value = jinja::value_of(given, Origin::kCaller);
    text.add(std::exchange(comma, ", ")).add(name, Origin::kCaller).add("=");
    text.add((given.is_string() ? jinja::json_of(value) : jinja::literal_of(value)).view());
  }
}

}  // namespace

const Tool* read_tool_name(Cursor& cursor, std::span<const Tool> tools) {
  const auto tool = std::ranges::find(tools, cursor.take_while(kToolNameBytes), &Tool::name);
  if (tool == tools.end()) {
    cursor.fail();
    return nullptr;
  }
  return &*tool;
}

ToolCall read_call(Cursor& cursor, const ReplyFormat& format) {
  const CallSyntax& syntax = *format.calls;
  const Tool* tool = read_tool_name(cursor, format.tools);
  if (tool == nullptr) {
    return {};
  }
  ToolCall call{.name = tool->name};
  read_id(cursor, syntax, CallSyntax::IdPlace::kAfterName, call);
  cursor.expect_layout(syntax.after_name);
  call.arguments = read_arguments(cursor, syntax.notation, format.markers.flagged(kGemmaQuote),
                                  tool->parameters);
  read_id(cursor, syntax, CallSyntax::IdPlace::kAfterArguments, call);
  cursor.expect_layout(syntax.after_arguments);
  return call;
}

bool is_allowed(const ToolCall& call, const ReplyFormat& format) try {
  const OrderedJson& schema = std::ranges::find(format.tools, call.name, &Tool::name)->parameters;
  SchemaReader reader(schema);
  return format.choice.allows(call.name) &&
         Validator(reader).fits(Schemas{&schema}, parse_json(call.arguments, kMaxSchemaDepth));
} catch (const Error&) {
  return false;
}

MarkedText write_calls(const CallSyntax& syntax, std::span<const ToolCall> calls) {
  MarkedText text;
  text.add(syntax.openings[0]);
  for (const ToolCall& call : calls) {
    add_layout(text, &call == calls.data() ? syntax.before_name : syntax.between);
    add_layout(text.add(call.name, Origin::kCaller), syntax.after_name);
    if (syntax.notation == Notation::kPython) {
      add_python_arguments(text, call.arguments);
    } else {
      text.add(call.arguments, Origin::kCaller);
    }
    add_layout(text, syntax.after_arguments);
  }
  add_layout(text, syntax.closing);
  return text;
}

}  // namespace egang
