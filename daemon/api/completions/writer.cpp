#include <algorithm>
#include <ctime>
#include <map>

#include "daemon/api/completions/completions.hpp"
#include "daemon/api/completions/logprobs_json.hpp"

namespace egang {
namespace {

OrderedJson call_json(const Answer& answer, const ToolCall& call) {
  if (tool_of(answer, call).takes_text) {
    return {{"id", call.id},
            {"type", "custom"},
            {"custom", {{"name", call.name}, {"input", text_input_of(call)}}}};
  }
  return {{"id", call.id},
          {"type", "function"},
          {"function", {{"name", call.name}, {"arguments", call.arguments}}}};
}

class CompletionWriter final : public AnswerWriter {
 public:
  explicit CompletionWriter(CompletionStyle style)
      : style_(style), id_(new_id(style.is_chat ? "chatcmpl-" : "cmpl-")) {}

  OrderedJson whole(const Answers& answers) override {
    OrderedJson object = envelope(answers, style_.is_chat ? "chat.completion" : "text_completion");
    for (const Answer& answer : answers.all) {
      const OrderedJson content =
          style_.is_chat ? message_of(answer) : OrderedJson(answer.joined(Kind::kText));
      OrderedJson& choice =
          object["choices"].emplace_back(choice_of(answers, answer, "message", content));
      choice["finish_reason"] = reason_of(answer);
      if (answers.all.size() > 1) {
        choice["egang"] = answers.figures(answer);
      }
    }
    object["usage"] = completion_usage(answers);
    object["egang"] = answers.figures(answers.all.front());
    return object;
  }

  std::string opening(const Answers& answers) override {
    std::string events;
    for (const Answer& answer : answers.all) {
      events += style_.is_chat
                    ? data_event(chunk(answers, answer, {{"role", "assistant"}, {"content", ""}}))
                    : "";
    }
    return events;
  }

  std::string delta(const Answers& answers, const Answer& answer,
                    const ReplyEvent& event) override {
    if (!style_.is_chat) {
      return data_event(chunk(answers, answer, event.text));
    }
    if (event.kind != Kind::kCall) {
      const char* key = event.kind == Kind::kText ? "content" : "reasoning_content";
      return data_event(chunk(answers, answer, {{key, event.text}}));
    }
    const size_t index = state_of(answers, answer).calls++;
    OrderedJson head = {{"index", index}};
    head.update(call_json(answer, event.call));
    if (head.contains("custom")) {
      return data_event(chunk(answers, answer, {{"tool_calls", OrderedJson::array({head})}}));
    }
    head["function"]["arguments"] = "";
    const OrderedJson rest = {{"index", index},
                              {"function", {{"arguments", event.call.arguments}}}};
    std::string events;
    for (const OrderedJson& part : {head, rest}) {
      events += data_event(chunk(answers, answer, {{"tool_calls", OrderedJson::array({part})}}));
    }
    return events;
  }

  std::string ending(const Answers& answers, const Answer& answer) override {
    OrderedJson object = chunk(answers, answer, style_.is_chat ? OrderedJson::object() : "");
    object["choices"][0]["finish_reason"] = reason_of(answer);
    object["egang"] = answers.figures(answer);
    return data_event(object);
  }

  std::string closing(const Answers& answers) override {
    OrderedJson object = envelope(answers, chunk_type());
    object["usage"] = completion_usage(answers);
    return (style_.includes_usage ? data_event(object) : "") + "data: [DONE]\n\n";
  }

  std::string heartbeat(const Answers& answers) override {
    OrderedJson object = envelope(answers, chunk_type());
    object["choices"].push_back(
        {{"index", std::ranges::find(answers.all, false, &Answer::is_closed)->index()},
         {style_.is_chat ? "delta" : "text", style_.is_chat ? OrderedJson::object() : ""},
         {"logprobs", nullptr},
         {"finish_reason", nullptr}});
    return data_event(object);
  }

 private:
  using Kind = ReplyEvent::Kind;

  struct State {
    LogprobsJson logprobs;
    size_t calls = 0;
    bool has_echoed = false;
  };

  static const char* reason_of(const Answer& answer) {
    const Answer::Finish finish = answer.finish();
    return finish == Answer::Finish::kLength  ? "length"
           : finish == Answer::Finish::kCalls ? "tool_calls"
                                              : "stop";
  }

  static OrderedJson message_of(const Answer& answer) {
    const std::string text = answer.joined(Kind::kText);
    OrderedJson message = {
        {"role", "assistant"},
        {"content", answer.calls() > 0 ? text_or_null(text) : OrderedJson(text)}};
    if (const std::string thoughts = answer.joined(Kind::kThought); !thoughts.empty()) {
      message["reasoning_content"] = thoughts;
    }
    for (const ReplyEvent& part : answer.parts()) {
      if (part.kind == Kind::kCall) {
        message["tool_calls"].push_back(call_json(answer, part.call));
      }
    }
    return message;
  }

  State& state_of(const Answers& answers, const Answer& answer) {
    const LogprobsJson logprobs(answer.generation(), answers.model.tokenizer(), style_.is_chat);
    return states_.try_emplace(answer.index(), logprobs).first->second;
  }

  const char* chunk_type() const {
    return style_.is_chat ? "chat.completion.chunk" : "text_completion";
  }

  OrderedJson envelope(const Answers& answers, const char* type) const {
    return {{"id", id_},
            {"object", type},
            {"created", created_},
            {"model", answers.model.name()},
            {"choices", OrderedJson::array()}};
  }

  // The older route has a string, always under the key `text`.
  OrderedJson choice_of(const Answers& answers, const Answer& answer, const char* key,
                        OrderedJson content) {
    State& state = state_of(answers, answer);
    if (style_.echoes && !std::exchange(state.has_echoed, true)) {
      content = state.logprobs.prompt_text() + content.get<std::string>();
    }
    return {{"index", answer.index()},
            {style_.is_chat ? key : "text", std::move(content)},
            {"logprobs", state.logprobs.take_up_to(answer.tokens_read(), answers.text)},
            {"finish_reason", nullptr}};
  }

  OrderedJson chunk(const Answers& answers, const Answer& answer, OrderedJson content) {
    OrderedJson object = envelope(answers, chunk_type());
    object["choices"].push_back(choice_of(answers, answer, "delta", std::move(content)));
    return object;
  }

  CompletionStyle style_;
  std::string id_;
  std::time_t created_ = std::time(nullptr);
  std::map<size_t, State> states_;
};

}  // namespace

std::unique_ptr<AnswerWriter> make_completion_writer(CompletionStyle style) {
  return std::make_unique<CompletionWriter>(style);
}

OrderedJson completion_usage(const Answers& answers) {
  const Answers::Usage usage = answers.usage();
  OrderedJson object = {{"prompt_tokens", usage.prompt},
                        {"completion_tokens", usage.generated},
                        {"total_tokens", usage.prompt + usage.generated},
                        {"prompt_tokens_details", {{"cached_tokens", usage.cached}}}};
  if (usage.thought > 0) {
    object["completion_tokens_details"] = {{"reasoning_tokens", usage.thought}};
  }
  return object;
}

}  // namespace egang
