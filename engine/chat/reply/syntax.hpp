// How models write their thoughts and their calls. A new syntax is a row in one of two tables.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "engine/sampling/grammar/schema_rules.hpp"

namespace egang {

constexpr size_t kShortIdSize = 9;

struct ThoughtSyntax {
  std::string_view sign;  // by which a template is known to have it
  std::string_view opening;
  std::string_view closing;
  std::string_view ending;  // the closing, with the white space that models put around it
  // Around the answer that follows a thought.
  std::array<std::string_view, 2> wrappers{};
  // gpt-oss's reply is a list of messages, each with a header that says what it is.
  bool has_channels = false;
};

namespace channels {
constexpr std::string_view kChannel = "<|channel|>";
constexpr std::string_view kMessage = "<|message|>";
constexpr std::string_view kStart = "<|start|>";
constexpr std::string_view kConstrain = "<|constrain|>";
constexpr std::string_view kRecipient = " to=functions.";
}  // namespace channels

// Calls are laid out as
//   opening, before_name, NAME, after_name, ARGUMENTS, after_arguments,
//   between, NAME, after_name, ARGUMENTS, after_arguments, ..., closing
// After the opening, a space or a line break stands for a little white space or none, and so does a
// tab, for which we write nothing.
struct CallSyntax {
  enum class IdPlace : uint8_t { kNowhere, kAfterName, kAfterArguments };

  std::string_view name;
  std::array<std::string_view, 2> signs;     // a template that has it has both
  std::array<std::string_view, 4> openings;  // we write the first
  std::string_view before_name{};
  std::string_view after_name{};
  std::string_view after_arguments{};
  std::string_view between{};  // empty where there is one call at most
  std::string_view closing{};
  // A small model goes on to make up the result. This much of that ends the answer; if only a call
  // could follow, the model would be led from one to the next without end.
  std::string_view awaiting{};
  Notation notation = Notation::kJson;
  // The model may give a call an id.
  IdPlace id_place = IdPlace::kNowhere;
  std::string_view before_id{};
  std::string_view after_id{};
  // Its openings are plain text, which is a call only at the start of an answer.
  bool only_first = false;
};

inline bool is_soft(char byte) {
  return byte == ' ' || byte == '\n' || byte == '\t';
}

// <think>, and <tool_call> with JSON.
const ThoughtSyntax& usual_thought_syntax();
const CallSyntax& usual_call_syntax();

// From a template's source and output. Null if it has none that we know.
const ThoughtSyntax* find_thought_syntax(std::string_view template_text);
const CallSyntax* find_call_syntax(std::string_view template_text);

// Whether a reply in this syntax may have the token, which must then be spelled out for its parser.
bool is_marker_of(const ThoughtSyntax& syntax, std::string_view spelling);
bool is_marker_of(const CallSyntax& syntax, std::string_view spelling);

}  // namespace egang
