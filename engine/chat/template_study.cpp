// Learns what a template takes, by rendering small conversations and looking for their words.
#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "engine/chat/chat_template.hpp"

namespace egang {
namespace {

constexpr uint64_t kTrialSteps = 200'000;

bool has(std::string_view text, std::string_view part) {
  return text.find(part) != text.npos;
}

Tool trial_tool() {
  const OrderedJson parameters = OrderedJson::parse(
      R"({"type": "object", "properties": {"key": {"type": "string", "description": "A key"}},
          "required": ["key"]})");
  const OrderedJson function = {
      {"name", "trial_tool"}, {"description", "A tool"}, {"parameters", parameters}};
  return {"trial_tool", parameters, {{"type", "function"}, {"function", function}}};
}

Message trial_call(std::string text = "") {
  return {.role = "assistant",
          .content = std::move(text),
          .calls = {{"call_of_the_trial", "trial_tool", R"({"key": "trial_value"})"}}};
}

Message trial_result() {
  return {.role = "tool", .content = "trial_result", .call_id = "call_of_the_trial"};
}

}  // namespace

void ChatTemplate::study(std::string_view source) {
  // A template that was written only for tools goes through them without looking first.
  if (!shows_in_order({{"user", "USER1"}}, {"USER1"})) {
    shape_.list_for_no_tools = true;
    shape_.list_for_no_tools = shows_in_order({{"user", "USER1"}}, {"USER1"});
  }
  // One for pictures may know no other content than parts.
  if (!shows_in_order({{"user", "USER1"}}, {"USER1"})) {
    shape_.content_as_parts = true;
    shape_.content_as_parts = shows_in_order({{"user", "USER1"}}, {"USER1"});
  }
  study_turns();
  study_tools();
  thoughts_ = find_thought_syntax(seen_);
  study_efforts(source);
}

std::string ChatTemplate::trial(const Conversation& conversation) try {
  const std::string text =
      render_turns(adapt(conversation, adaptation_), conversation, adaptation_, kTrialSteps)
          .bytes();
  seen_ += text.substr(0, size_t{64} << 10);
  return text;
} catch (const Error&) {
  return "";
}

bool ChatTemplate::shows_in_order(std::vector<Message> messages,
                                  std::initializer_list<std::string_view> texts) {
  Conversation conversation{.messages = std::move(messages)};
  if (std::ranges::count(conversation.messages, "tool", &Message::role) > 0) {
    conversation.tools = {trial_tool()};
  }
  const std::string text = trial(conversation);
  size_t at = 0;
  return std::ranges::all_of(
      texts, [&](std::string_view next) { return (at = text.find(next, at)) != text.npos; });
}

void ChatTemplate::study_turns() {
  const Message system{"system", "SYSTEM1"};
  const Message late{"system", "SYSTEM2"};
  const Message first{"user", "USER1"};
  const Message second{"user", "USER2"};
  const Message answer{"assistant", "ANSWER1"};
  Adaptation& how = adaptation_;
  how.answers_in_question = shows_in_order({first}, {"USER1"}) &&
                            !shows_in_order({first, answer, second}, {"USER1", "ANSWER1"});
  how.joins_questions = how.answers_in_question;
  // SmolVLM's prompt ends before that space, though its tokenizer adds none.
  how.drops_first_space = (tokens_.adds_space || shape_.content_as_parts) &&
                          shows_in_order({first, answer, second}, {" ANSWER1"});
  how.system_in_question = !shows_in_order({system, first, answer, second}, {"SYSTEM1"}) &&
                           shows_in_order({first, answer, second}, {"USER1"});
  how.late_system_as_question =
      !shows_in_order({first, answer, late, second}, {"ANSWER1", "SYSTEM2", "USER2"}) ||
      !shows_in_order({system, first, late}, {"USER1", "SYSTEM2"});
  how.joins_questions |= !shows_in_order({first, second}, {"USER1", "USER2"});
  how.joins_answers = !shows_in_order({first, answer, {"assistant", "ANSWER2"}, second},
                                      {"ANSWER1", "ANSWER2", "USER2"});
  how.drops_empty_answers = !shows_in_order({first, {"assistant", ""}, second}, {"USER1", "USER2"});
  how.begins_with_question = !shows_in_order({answer, first}, {"ANSWER1", "USER1"});
}

void ChatTemplate::study_tools() {
  Conversation conversation{.messages = {{"user", "Q"}}, .tools = {trial_tool()}};
  shows_tools_ = has(trial(conversation), "trial_tool");
  study_calls(conversation);
  if (shows_tools_) {
    const CallSyntax* known = find_call_syntax(seen_);
    has_known_calls_ = known != nullptr || !shows_calls_;
    calls_ = known != nullptr ? known : calls_;
    OrderedJson& parameters = conversation.tools[0].shown["function"]["parameters"];
    parameters["$defs"] = OrderedJson::parse(
        R"({"part": {"type": "object", "properties": {"trial_field": {"type": "string"}}}})");
    parameters["properties"]["key"]["$ref"] = "#/$defs/part";
    shape_.describes_definitions = !has(trial(conversation), "trial_field");
    // The APIs let a tool do without a description and parameters, and some templates do not.
    conversation.tools[0].shown["function"] = {{"name", "trial_tool"}};
    shape_.describes_tools = trial(conversation).empty();
  }
  if (!shows_calls_) {
    return;
  }
  const Message first{"user", "USER1"};
  const Message second{"user", "USER2"};
  const Message answer{"assistant", "ANSWER1"};
  adaptation_.answers_after_results =
      shows_results_ &&
      !shows_in_order({first, trial_call(), trial_result(), second}, {"trial_result", "USER2"});
  using TextOfCalls = Adaptation::TextOfCalls;
  const Message with_text = trial_call("trial_text");
  adaptation_.text_of_calls =
      !shows_in_order({first, with_text, trial_result()}, {"trial_text"}) ? TextOfCalls::kApart
      : !shows_in_order({first, with_text, trial_result(), answer, second}, {"trial_text"})
          ? TextOfCalls::kApartOnceAnswered
          : TextOfCalls::kBeside;
}

void ChatTemplate::study_calls(Conversation conversation) {
  conversation.messages.insert(conversation.messages.end(), {trial_call(), trial_result()});
  conversation.messages[1].thoughts = "trial_thought";
  // The usual shape comes first.
  const MessageShape usual = shape_;
  for (uint32_t bits = 0; bits < 8 && !shows_calls_; ++bits) {
    shape_.short_ids = (bits & 1) != 0;
    shape_.none_for_empty = (bits & 2) != 0;
    shape_.arguments_as_text = (bits & 4) != 0;
    const std::string text = trial(conversation);
    shows_calls_ = has(text, "trial_value");
    shows_results_ = has(text, "trial_result") || (shows_results_ && !shows_calls_);
  }
  shape_ = shows_calls_ ? shape_ : usual;
  if (!has(trial(conversation), "trial_thought")) {
    shape_.thoughts_as_thinking = true;
    shape_.thoughts_as_thinking = has(trial(conversation), "trial_thought");
  }
  const ToolCall second{"second_call", "trial_tool", R"({"key": "second_value"})"};
  conversation.messages[1].calls.push_back(second);
  conversation.messages.push_back(
      {.role = "tool", .content = "trial_result", .call_id = second.id});
  adaptation_.one_call_each = shows_calls_ && !has(trial(conversation), "second_value");
}

// A template refuses a word that it does not know, or prints it, or uses its default.
void ChatTemplate::study_efforts(std::string_view source) {
  if (!reads("reasoning_effort")) {
    return;
  }
  // gpt-oss's template prints any word, but the model has learnt three.
  if (thoughts_ != nullptr && thoughts_->has_channels) {
    efforts_ = {"low", "medium", "high"};
    return;
  }
  const auto with_effort = [this](std::string_view word) {
    return trial({.messages = {{"user", "Q"}},
                  .variables = {{"reasoning_effort", word}, {"thinking", true}},
                  .now = std::tm{}});
  };
  const std::string by_default = with_effort("unknown");
  bool names_default = false;
  for (const std::string_view word : kEfforts) {
    const std::string text = with_effort(word);
    const bool is_named =
        has(source, fmt::format("'{}'", word)) || has(source, fmt::format("\"{}\"", word));
    if (!text.empty() && (text != by_default || is_named)) {
      efforts_.push_back(word);
      names_default |= text == by_default;
    }
  }
  if (!names_default && with_effort("medium") == by_default && !by_default.empty()) {
    efforts_.emplace_back("medium");
  }
}

}  // namespace egang
