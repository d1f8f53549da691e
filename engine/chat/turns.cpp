#include "engine/chat/turns.hpp"

#include <algorithm>
#include <span>
#include <utility>

#include "engine/chat/jinja/template.hpp"
#include "engine/chat/reply/calls.hpp"

namespace egang {
namespace {

// For a template that needs a turn where the conversation has none.
constexpr const char* kFillerQuestion = "Go on.";
constexpr const char* kFillerAnswer = "OK.";

MarkedText tools_as_text(const std::vector<Tool>& tools) {
  MarkedText text;
  text.add("You can call these functions:\n<tools>\n");
  for (const Tool& tool : tools) {
    const Value function = jinja::value_of(member_of(tool.shown, "function"), Origin::kCaller);
    text.add(jinja::json_of(function).view()).add("\n");
  }
  text.add(
      "</tools>\n\n"
      "When a function can do what the user asks, call it. Write the call in this form, and "
      "nothing else:\n"
      "<tool_call>\n{\"name\": \"function_name\", \"arguments\": {\"parameter\": \"value\"}}\n"
      "</tool_call>\n"
      "Its result comes back in <tool_response> tags. Use the result to answer the user.");
  return text;
}

MarkedText content_of(const Message& message, Origin origin = Origin::kCaller) {
  const std::string_view text = message.content;
  MarkedText marked;
  size_t done = 0;
  for (const PicturePlace& picture : message.pictures) {
    marked.add(text.substr(done, picture.offset - done), origin);
    marked.add(std::string(1, static_cast<char>(picture.number | 0x80)), Origin::kPicture);
    done = picture.offset;
  }
  marked.add(text.substr(done), origin);
  return marked;
}

void join(MarkedText& text, const MarkedText& more) {
  text.add(text.empty() || more.empty() ? "" : "\n\n").add(more.view());
}

bool is_blank(const MarkedText& text) {
  return text.bytes().find_first_not_of(" \t\r\n") == std::string::npos;
}

class Adapter {
 public:
  Adapter(const Conversation& conversation, const Adaptation& adaptation)
      : conversation_(conversation), how_(adaptation) {
    for (const Message& message : conversation.messages) {
      last_question_ = message.role == "user" ? &message : last_question_;
      last_answer_ = message.role == "assistant" && message.calls.empty() ? &message : last_answer_;
    }
  }

  std::vector<Turn> turns() && {
    std::span<const Message> rest = conversation_.messages;
    rest = rest.subspan(add_system(rest));
    while (!rest.empty()) {
      rest = rest.subspan(add(rest));
    }
    if (how_.system_in_question && !turns_.empty() && turns_[0].role == "system") {
      turns_[0].role = "user";
      if (turns_.size() > 1 && turns_[1].role == "user") {
        join(turns_[0].content, turns_[1].content);
        turns_.erase(turns_.begin() + 1);
      }
    }
    if (how_.begins_with_question && turns_.size() == 1 && turns_[0].role == "system") {
      turns_.push_back({"user", {kFillerQuestion, Origin::kTemplate}});
    }
    return std::move(turns_);
  }

 private:
  bool follows(std::string_view role) const {
    return !turns_.empty() && turns_.back().role == role;
  }

  // Models learn with one system message. Returns how many of the messages it has taken.
  size_t add_system(std::span<const Message> messages) {
    Turn system{"system"};
    size_t count = 0;
    for (; count < messages.size() && messages[count].role == "system"; ++count) {
      join(system.content, content_of(messages[count]));
      system.name = count == 0 ? messages[0].name : system.name;
    }
    if (how_.tools_in_system) {
      join(system.content, tools_as_text(conversation_.tools));
    }
    if (count > 0 || how_.tools_in_system) {
      turns_.push_back(std::move(system));
    }
    return count;
  }

  size_t add(std::span<const Message> messages) {
    const Message& message = messages.front();
    if (message.role == "assistant") {
      return add_answer(messages);
    }
    if (message.role == "tool") {
      add_result(message);
    } else if (message.role == "system" && !how_.late_system_as_question) {
      turns_.push_back({"system", content_of(message), {}, {}, {}, message.name});
    } else {
      const bool is_last = &message == last_question_;
      add_question({.role = "user",
                    .content = content_of(message, is_last ? Origin::kQuestion : Origin::kCaller),
                    .name = message.name});
    }
    is_after_result_ = message.role == "tool";
    return 1;
  }

  void add_question(Turn turn) {
    if (how_.answers_after_results && follows("tool")) {
      turns_.push_back({"assistant", {kFillerAnswer, Origin::kTemplate}});
    }
    if (how_.joins_questions && follows("user")) {
      join(turns_.back().content, turn.content);
    } else {
      turns_.push_back(std::move(turn));
    }
  }

  void add_result(const Message& result) {
    if (!how_.results_as_questions) {
      turns_.push_back({"tool", content_of(result), {}, {}, result.call_id, result.name});
      return;
    }
    MarkedText text;
    text.add("<tool_response>\n").add(content_of(result).view()).add("\n</tool_response>");
    if (std::exchange(is_after_result_, true)) {
      turns_.back().content.add("\n").add(text.view());
    } else {
      add_question({"user", std::move(text)});
    }
  }

  size_t add_answer(std::span<const Message> messages) {
    const Message& message = messages.front();
    const bool drops = how_.drops_first_space && message.content.starts_with(' ');
    Turn turn{.role = "assistant",
              .content = {message.content.substr(drops ? 1 : 0), Origin::kAnswer},
              .name = message.name};
    if (message.thoughts) {
      turn.thoughts.emplace(*message.thoughts, Origin::kAnswer);
    }
    const bool goes_on =
        messages.size() == 1 && conversation_.next == Conversation::Next::kMoreOfTheLast;
    if (how_.drops_empty_answers && is_blank(turn.content) && message.calls.empty() && !goes_on) {
      return 1;
    }
    if (how_.begins_with_question && turns_.size() == (follows("system") ? 1 : 0)) {
      add_question({"user", {kFillerQuestion, Origin::kTemplate}});
    }
    if (how_.calls_in_content != nullptr && !message.calls.empty()) {
      turn.content.add(turn.content.empty() ? "" : "\n");
      turn.content.add(write_calls(*how_.calls_in_content, message.calls).view());
    }
    is_after_result_ = false;
    if (how_.answers_in_question && !goes_on) {
      MarkedText quoted("You answered:\n", Origin::kTemplate);
      add_question({"user", quoted.add(turn.content.view())});
      return 1;
    }
    if (how_.calls_in_content != nullptr || message.calls.empty()) {
      push_answer(std::move(turn));
      return 1;
    }
    add_turn_for_calls(std::move(turn), last_answer_ != nullptr && &message < last_answer_);
    turns_.back().calls = message.calls;
    return how_.one_call_each && message.calls.size() > 1 ? split_calls(messages) : 1;
  }

  void push_answer(Turn turn) {
    if (!how_.joins_answers || !follows("assistant") || !turns_.back().calls.empty()) {
      turns_.push_back(std::move(turn));
      return;
    }
    Turn& earlier = turns_.back();
    join(earlier.content, turn.content);
    if (turn.thoughts) {
      join(earlier.thoughts ? *earlier.thoughts : earlier.thoughts.emplace(), *turn.thoughts);
    }
  }

  void add_turn_for_calls(Turn turn, bool is_answered) {
    using TextOfCalls = Adaptation::TextOfCalls;
    push_answer(std::move(turn));
    if (!is_blank(turns_.back().content) &&
        (how_.text_of_calls == TextOfCalls::kApart ||
         (how_.text_of_calls == TextOfCalls::kApartOnceAnswered && is_answered))) {
      if (how_.joins_answers) {
        add_question({"user", {kFillerQuestion, Origin::kTemplate}});
      }
      turns_.push_back({"assistant"});
    }
  }

  // Each call gets a message of its own, which its result follows.
  size_t split_calls(std::span<const Message> messages) {
    const std::vector<ToolCall>& calls = messages.front().calls;
    std::vector<const Message*> results;
    while (results.size() + 1 < messages.size() && messages[results.size() + 1].role == "tool") {
      results.push_back(&messages[results.size() + 1]);
    }
    for (size_t index = 0; index < calls.size(); ++index) {
      if (index > 0) {
        turns_.push_back({.role = "assistant", .name = messages.front().name});
      }
      turns_.back().calls = {calls[index]};
      is_after_result_ = false;
      const auto result = std::ranges::find_if(results, [&](const Message* one) {
        return one != nullptr && one->call_id.value_or(calls[index].id) == calls[index].id;
      });
      if (result != results.end()) {
        add_result(*std::exchange(*result, nullptr));
      }
    }
    for (const Message* result : results) {
      if (result != nullptr) {
        add_result(*result);
      }
    }
    return 1 + results.size();
  }

  const Conversation& conversation_;
  const Adaptation& how_;
  const Message* last_question_ = nullptr;
  const Message* last_answer_ = nullptr;  // that has no calls
  std::vector<Turn> turns_;
  bool is_after_result_ = false;
};

}  // namespace

std::vector<Turn> adapt(const Conversation& conversation, const Adaptation& adaptation) {
  return Adapter(conversation, adaptation).turns();
}

std::vector<uint8_t> pictures_in(const std::vector<Turn>& turns) {
  std::vector<uint8_t> numbers;
  for (const Turn& turn : turns) {
    const MarkedView text = turn.content.view();
    for (size_t at = 0; (at = text.find(Origin::kPicture, at)) != std::string_view::npos; ++at) {
      numbers.push_back(text.bytes[at] & 0x7f);
    }
  }
  return numbers;
}

}  // namespace egang
