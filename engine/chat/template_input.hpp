// A conversation as the values that a template takes.
#pragma once

#include <vector>

#include "engine/chat/jinja/template.hpp"
#include "engine/chat/turns.hpp"

namespace egang {

// Where templates differ in what they expect. The defaults are Transformers' conventions.
struct MessageShape {
  bool short_ids = false;         // nine letters and digits, as Mistral's
  bool none_for_empty = false;    // as the content beside calls
  bool content_as_parts = false;  // even if it is only text
  bool arguments_as_text = false;
  bool thoughts_as_thinking = false;  // the key `thinking`, in place of `reasoning_content`
  bool describes_tools = false;       // each has a description and parameters
  bool list_for_no_tools = false;
  // It would not show what a `$ref` points to, so such a schema also goes into the description.
  bool describes_definitions = false;
};

struct PictureShape {
  std::string_view mark;  // as in Conversation
  bool is_in_text;
};

jinja::Value messages_value(std::vector<Turn> turns, const MessageShape& shape,
                            PictureShape pictures);
jinja::Value tools_value(const std::vector<Tool>& given, const MessageShape& shape);

}  // namespace egang
