// Calls as text, in both directions.
#pragma once

#include <span>

#include "engine/chat/conversation.hpp"
#include "engine/chat/marked_text.hpp"
#include "engine/chat/reply/cursor.hpp"
#include "engine/chat/reply/format.hpp"

namespace egang {

constexpr std::string_view kToolNameBytes =
    "-./0123456789:ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz";

// Null, and a mismatch, unless the name of one of the tools is next.
const Tool* read_tool_name(Cursor& cursor, std::span<const Tool> tools);
// From its name up to the end of after_arguments.
ToolCall read_call(Cursor& cursor, const ReplyFormat& format);
// Whether the format's choice allows the call, and its arguments fit the tool's schema.
bool is_allowed(const ToolCall& call, const ReplyFormat& format);

// For a template that does not show calls. The syntax has JSON's notation or Python's.
MarkedText write_calls(const CallSyntax& syntax, std::span<const ToolCall> calls);

}  // namespace egang
