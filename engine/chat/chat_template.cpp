#include "engine/chat/chat_template.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <ctime>
#include <exception>
#include <utility>

#include "engine/chat/jinja/builders.hpp"

namespace egang {
namespace {

// Marks the end of an answer that is to go on. The space shows whether the template trims.
constexpr std::string_view kGoOn = "egang-goes-on-here ";

std::tm local_time() {
  const std::time_t now = std::time(nullptr);
  std::tm parts{};
  ::localtime_r(&now, &parts);
  return parts;
}

MarkedText cut_where_it_goes_on(const MarkedText& whole) {
  const MarkedView text = whole.view();
  const std::string_view word = kGoOn.substr(0, kGoOn.size() - 1);
  const size_t at = text.bytes.rfind(word);
  if (at == text.bytes.npos || text.origin(at) != Origin::kTemplate) {
    throw Error("it leaves out the last message, which was to be continued");
  }
  const bool trims = !text.bytes.substr(at).starts_with(kGoOn);
  const MarkedView before = text.substr(0, at);
  return MarkedText(trims ? before.substr(0, before.bytes.find_last_not_of(" \t\r\n") + 1)
                          : before);
}

// What nearly every template can show: questions and answers in turn, and all else as their text.
Adaptation plainest(Adaptation adaptation, const CallSyntax& calls) {
  adaptation.late_system_as_question = true;
  adaptation.joins_questions = true;
  adaptation.joins_answers = true;
  adaptation.drops_empty_answers = true;
  adaptation.begins_with_question = true;
  const bool can_write = calls.notation <= Notation::kPython && !calls.after_name.empty();
  adaptation.calls_in_content = can_write ? &calls : &usual_call_syntax();
  adaptation.results_as_questions = true;
  return adaptation;
}

Adaptation without_system(Adaptation adaptation) {
  adaptation.system_in_question = true;
  return adaptation;
}

Adaptation with_pictures_in_text(Adaptation adaptation) {
  adaptation.pictures_in_text = true;
  return adaptation;
}

// A template that knows no parts prints them as a list.
void require_marks(MarkedView text, std::string_view mark, size_t wanted) {
  size_t count = 0;
  for (size_t at = 0; wanted > 0 && (at = text.bytes.find(mark, at)) != text.bytes.npos; ++at) {
    count += text.substr(at, mark.size()).is_all(Origin::kTemplate) ? 1 : 0;
  }
  if (count != wanted) {
    throw Error("it shows {} of {} pictures", count, wanted);
  }
}

}  // namespace

ChatTemplate::ChatTemplate(std::string_view source, TemplateTokens tokens)
    : template_(source), tokens_(std::move(tokens)), seen_(source) {
  study(source);
}

std::string_view ChatTemplate::nearest_effort(std::string_view effort) const {
  const auto rank = [](std::string_view word) {
    return std::ranges::find(kEfforts, word) - kEfforts.begin();
  };
  // Of two that are as near, the higher counts. A request to think a little still means to think.
  const auto distance = [&](std::string_view word) {
    return std::tuple(word == "none" && effort != "none", std::abs(rank(word) - rank(effort)),
                      -rank(word));
  };
  return efforts_.empty() ? effort : std::ranges::min(efforts_, {}, distance);
}

Adaptation ChatTemplate::adaptation_for(const Conversation& conversation) const {
  Adaptation adaptation = adaptation_;
  adaptation.tools_in_system = !conversation.tools.empty() && !shows_tools_;
  adaptation.calls_in_content = adaptation.tools_in_system || !shows_calls_ ? calls_ : nullptr;
  adaptation.results_as_questions = adaptation.tools_in_system || !shows_results_;
  return adaptation.answers_in_question ? plainest(adaptation, *calls_) : adaptation;
}

// Trials cannot foresee every conversation. One that still loses a message is made plainer.
MarkedText ChatTemplate::render(const Conversation& conversation,
                                std::vector<uint8_t>* pictures) const {
  const uint64_t steps = std::min(
      kTemplateSteps + kTemplateStepsPerMessage * conversation.messages.size(), kMostTemplateSteps);
  const Adaptation usual = adaptation_for(conversation);
  const Adaptation plain = plainest(usual, *calls_);
  std::exception_ptr first_failure;
  std::vector<Adaptation> attempts;
  for (const Adaptation& adaptation :
       {usual, without_system(usual), plain, without_system(plain)}) {
    attempts.push_back(adaptation);
    if (!conversation.picture_mark.empty()) {
      attempts.push_back(with_pictures_in_text(adaptation));
    }
  }
  for (const Adaptation& adaptation : attempts) {
    try {
      std::vector<Turn> turns = adapt(conversation, adaptation);
      require_all_shown(turns, conversation, adaptation, steps);
      std::vector<uint8_t> numbers = pictures_in(turns);
      MarkedText text = render_turns(std::move(turns), conversation, adaptation, steps);
      require_marks(text.view(), conversation.picture_mark, numbers.size());
      if (pictures != nullptr) {
        *pictures = std::move(numbers);
      }
      return text;
    } catch (const jinja::PastLimit&) {
      throw;
    } catch (const Error&) {
      first_failure = first_failure ? first_failure : std::current_exception();
    }
  }
  std::rethrow_exception(first_failure);
}

// A template may trim or quote a text, so it gets the same turns with a numbered word for each.
void ChatTemplate::require_all_shown(const std::vector<Turn>& turns,
                                     const Conversation& conversation, const Adaptation& adaptation,
                                     uint64_t steps) const {
  constexpr std::string_view kWord = "egangtext";
  std::vector<std::string_view> owners;
  const auto next_word = [&](std::string_view role) {
    owners.push_back(role);
    return fmt::format("{}{}x", kWord, owners.size() - 1);
  };
  std::vector<Turn> outline;
  for (const Turn& turn : turns) {
    Turn& own = outline.emplace_back(Turn{turn.role, {}, {}, {}, turn.call_id, turn.name});
    if (turn.content.bytes().find_first_not_of(" \t\r\n") != std::string::npos) {
      own.content.add(next_word(turn.role), Origin::kCaller);
    }
    if (turn.thoughts) {
      own.thoughts.emplace("Hm.", Origin::kCaller);
    }
    for (const ToolCall& call : turn.calls) {
      own.calls.push_back({call.id, call.name, json_text({{"key", next_word(turn.role)}})});
    }
  }
  const std::string text =
      render_turns(std::move(outline), conversation, adaptation, steps).bytes();
  for (size_t at = 0; (at = text.find(kWord, at)) != text.npos;) {
    at += kWord.size();
    if (const size_t number = std::strtoul(&text[at], nullptr, 10); number < owners.size()) {
      owners[number] = "";
    }
  }
  for (const std::string_view role : owners) {
    if (!role.empty()) {
      throw Error("it leaves out a message with the role {}", role);
    }
  }
}

MarkedText ChatTemplate::render_turns(std::vector<Turn> turns, const Conversation& conversation,
                                      const Adaptation& adaptation, uint64_t steps) const {
  const bool goes_on = conversation.next == Conversation::Next::kMoreOfTheLast;
  if (goes_on) {
    turns.back().content.add(kGoOn);
  }
  jinja::Variables variables = {
      {"add_generation_prompt", conversation.next == Conversation::Next::kNewAnswer},
      {"documents", jinja::None{}}};
  for (const auto& [name, token] :
       {std::pair("bos_token", tokens_.bos), {"eos_token", tokens_.eos}}) {
    if (token) {
      variables.emplace_back(name, jinja::constant_text({*token, Origin::kTemplate}));
    }
  }
  for (const auto& [name, value] : members_of(conversation.variables)) {
    variables.emplace_back(name, jinja::value_of(value, Origin::kCaller));
  }
  variables.emplace_back("messages",
                         messages_value(std::move(turns), shape_,
                                        {conversation.picture_mark, adaptation.pictures_in_text}));
  variables.emplace_back("tools", adaptation.tools_in_system
                                      ? tools_value({}, shape_)
                                      : tools_value(conversation.tools, shape_));
  MarkedText text = template_.render(
      variables, {.steps = steps, .now = conversation.now ? *conversation.now : local_time()});
  return goes_on ? cut_where_it_goes_on(text) : text;
}

}  // namespace egang
