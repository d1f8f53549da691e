#include "engine/chat/reply/syntax.hpp"

#include <algorithm>
#include <initializer_list>

namespace egang {
namespace {

using IdPlace = CallSyntax::IdPlace;

constexpr auto kThoughtSyntaxes = std::to_array<ThoughtSyntax>({
    {.sign = "<|channel|>analysis",
     .opening = "<|channel|>analysis<|message|>",
     .closing = "<|end|>",
     .ending = "<|end|>",
     .has_channels = true},
    {"<|channel>", "<|channel>thought", "<channel|>", "\n<channel|>"},
    {"[THINK]", "[THINK]", "[/THINK]", "[/THINK]"},
    {"<seed:think>", "<seed:think>", "</seed:think>", "</seed:think>"},
    {"<response></response>", "<think>", "</think>", "</think>", {"<response>", "</response>"}},
    {"think>", "<think>", "</think>", "\n</think>\n\n"},
});

constexpr CallSyntax kPythonList{.name = "python",
                                 .signs = {"<|tool_call_start|>"},
                                 .openings = {"<|tool_call_start|>"},
                                 .before_name = "[",
                                 .after_name = "(",
                                 .after_arguments = ")",
                                 .between = ", ",
                                 .closing = "]<|tool_call_end|>",
                                 .notation = Notation::kPython};

constexpr CallSyntax known_by(CallSyntax syntax, std::string_view first, std::string_view second) {
  syntax.signs = {first, second};
  return syntax;
}

// The first that fits counts.
constexpr auto kCallSyntaxes = std::to_array<CallSyntax>({
    // Its headers are in channel_parser.cpp and grammar.cpp.
    {.name = "channels", .signs = {"<|channel|>commentary"}, .openings = {channels::kRecipient}},
    {.name = "gemma",
     .signs = {"<|tool_call>call:"},
     .openings = {"<|tool_call>"},
     .before_name = "call:",
     .after_arguments = "<tool_call|>",
     .between = "\t<|tool_call>call:",
     .notation = Notation::kGemma},
    {.name = "tagged",
     .signs = {"<tool_call>\n<function=", "<parameter="},
     .openings = {"<tool_call>"},
     .before_name = "\n<function=",
     .after_name = ">\n",
     .after_arguments = "</function>\n</tool_call>",
     .between = "\n<tool_call>\n<function=",
     .awaiting = "\n<tool_response>",
     .notation = Notation::kTagged},
    kPythonList,
    // LFM2's templates show the tools, and leave the calls to the text.
    known_by(kPythonList, "List of tools: ", "<|im_start|>"),
    {.name = "mistral",
     .signs = {"[TOOL_CALLS]", "[ARGS]"},
     .openings = {"[TOOL_CALLS]"},
     .after_name = "[ARGS]",
     .between = "[TOOL_CALLS]",
     .id_place = IdPlace::kAfterName,
     .before_id = "[CALL_ID]"},
    {.name = "mistral-list",
     .signs = {"[TOOL_CALLS]"},
     .openings = {"[TOOL_CALLS]"},
     .before_name = "\t[\t{\t\"name\": \"",
     .after_name = "\", \"arguments\": ",
     .after_arguments = "\t}",
     .between = ", {\t\"name\": \"",
     .closing = "\t]",
     .id_place = IdPlace::kAfterArguments,
     .before_id = ", \"id\": \"",
     .after_id = "\""},
    {.name = "granite",
     .signs = {"<|tool_call|>", "<|start_of_role|>"},
     .openings = {"<|tool_call|>", "<tool_call>"},
     .before_name = "\t[\t{\t\"name\": \"",
     .after_name = "\", \"arguments\": ",
     .after_arguments = "\t}",
     .between = ", {\t\"name\": \"",
     .closing = "\t]"},
    {.name = "llama3",
     .signs = {"<|start_header_id|>", R"({"name": "trial_tool", "parameters": {"key")"},
     .openings = {R"({"name":)", R"(<|python_tag|>{"name":)", R"({"type": "function", "name":)",
                  R"(<|python_tag|>{"type": "function", "name":)"},
     .before_name = " \"",
     .after_name = "\", \"parameters\": ",
     .after_arguments = "\t}",
     .only_first = true},
    {.name = "json",
     .signs = {"<tool_call>", R"("name": "trial_tool", "arguments")"},
     .openings = {"<tool_call>"},
     .before_name = "\n{\t\"name\": \"",
     .after_name = "\", \"arguments\": ",
     .after_arguments = "\t}\n</tool_call>",
     .between = "\n<tool_call>\n{\t\"name\": \"",
     .awaiting = "\n<tool_response>"},
});

bool occurs_in(std::initializer_list<std::string_view> texts, std::string_view part) {
  return std::ranges::any_of(
      texts, [part](std::string_view text) { return text.find(part) != text.npos; });
}

}  // namespace

const ThoughtSyntax& usual_thought_syntax() {
  return kThoughtSyntaxes.back();
}

const CallSyntax& usual_call_syntax() {
  return kCallSyntaxes.back();
}

const ThoughtSyntax* find_thought_syntax(std::string_view template_text) {
  const auto* found = std::ranges::find_if(kThoughtSyntaxes, [&](const ThoughtSyntax& one) {
    return occurs_in({template_text}, one.sign);
  });
  return found != kThoughtSyntaxes.end() ? found : nullptr;
}

const CallSyntax* find_call_syntax(std::string_view template_text) {
  const auto* found = std::ranges::find_if(kCallSyntaxes, [&](const CallSyntax& one) {
    return occurs_in({template_text}, one.signs[0]) && occurs_in({template_text}, one.signs[1]);
  });
  return found != kCallSyntaxes.end() ? found : nullptr;
}

bool is_marker_of(const ThoughtSyntax& syntax, std::string_view spelling) {
  return occurs_in({syntax.opening, syntax.closing, syntax.wrappers[0], syntax.wrappers[1]},
                   spelling) ||
         (syntax.has_channels && occurs_in({channels::kStart, channels::kConstrain}, spelling));
}

bool is_marker_of(const CallSyntax& syntax, std::string_view spelling) {
  return occurs_in({syntax.openings[0], syntax.openings[1], syntax.before_name, syntax.after_name,
                    syntax.after_arguments, syntax.closing, syntax.before_id},
                   spelling) ||
         (syntax.notation == Notation::kGemma && spelling == kGemmaQuote);
}

}  // namespace egang
