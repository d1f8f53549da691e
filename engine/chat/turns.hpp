// A conversation, adapted to what one template can show. Each change depends only on a message and
// those before it, wherever that is possible, so a longer conversation keeps the cached prefix.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "engine/chat/conversation.hpp"
#include "engine/chat/marked_text.hpp"
#include "engine/chat/reply/syntax.hpp"

namespace egang {

// What to do about the things that a template would leave out or refuse.
struct Adaptation {
  // Where an answer's text goes when it also has calls.
  enum class TextOfCalls : uint8_t { kBeside, kApartOnceAnswered, kApart };

  bool system_in_question = false;
  bool late_system_as_question = false;
  bool joins_questions = false;  // that follow one another
  bool joins_answers = false;
  bool answers_in_question = false;  // as a transcript
  bool drops_empty_answers = false;
  bool begins_with_question = false;
  bool answers_after_results = false;  // before the next question
  TextOfCalls text_of_calls = TextOfCalls::kBeside;
  bool one_call_each = false;
  bool tools_in_system = false;
  const CallSyntax* calls_in_content = nullptr;
  bool results_as_questions = false;
  // It puts a space before an answer, and the model's own answers begin with that.
  bool drops_first_space = false;
  bool pictures_in_text = false;  // also in questions, where they would be parts of the content
};

// A message whose text may be in part ours.
struct Turn {
  std::string role;
  MarkedText content{};
  std::optional<MarkedText> thoughts{};
  std::vector<ToolCall> calls{};
  std::optional<std::string> call_id{};
  std::optional<std::string> name{};
};

std::vector<Turn> adapt(const Conversation& conversation, const Adaptation& adaptation);
// Their numbers, in the order of the turns.
std::vector<uint8_t> pictures_in(const std::vector<Turn>& turns);

}  // namespace egang
