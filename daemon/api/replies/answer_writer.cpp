#include "daemon/api/replies/answer_writer.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace egang {

Answers::Usage Answers::usage() const {
  Usage sum;
  for (const Answer& answer : all) {
    const Generation& generation = answer.generation();
    if (answer.index() % per_prompt == 0) {
      sum.prompt += generation.request().prompt.size();
      sum.cached += answer.is_closed() ? generation.result()->cached_tokens : 0;
    }
    sum.generated += answer.tokens_read();
    sum.thought += answer.thought_tokens();
  }
  return sum;
}

OrderedJson Answers::figures(const Answer& answer) const {
  OrderedJson object = answer.figures(text);
  if (!notices.unenforced.empty()) {
    object["unenforced"] = notices.unenforced;
  }
  if (!notices.tools_left_out.empty()) {
    object["tools_left_out"] = notices.tools_left_out;
  }
  if (notices.pictures_left_out > 0) {
    object["pictures_left_out"] = notices.pictures_left_out;
  }
  if (!notices.ignored.empty()) {
    object["ignored"] = notices.ignored;
  }
  return object;
}

std::string AnswerWriter::failure(const Answers& /*answers*/, const Refusal& refusal) {
  return data_event(openai_error(refusal));
}

const Tool& tool_of(const Answer& answer, const ToolCall& call) {
  return *std::ranges::find(answer.generation().request().answer().format->tools, call.name,
                            &Tool::name);
}

std::string text_input_of(const ToolCall& call) {
  return OrderedJson::parse(call.arguments).at(kTextArgument);
}

std::string data_event(const OrderedJson& data) {
  return fmt::format("data: {}\n\n", json_text(data));
}

std::string named_event(const OrderedJson& data) {
  return fmt::format("event: {}\n{}", data["type"].get<std::string>(), data_event(data));
}

}  // namespace egang
