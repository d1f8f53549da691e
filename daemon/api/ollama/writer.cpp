#include <fmt/chrono.h>

#include <utility>

#include "daemon/api/completions/logprobs_json.hpp"
#include "daemon/api/ollama/ollama.hpp"

namespace egang {
namespace {

// With `done` false, and no text yet.
OrderedJson empty_chunk(const OllamaStyle& style) {
  OrderedJson chunk = {{"model", style.model},
                       {"created_at", ollama_time(std::chrono::system_clock::now())}};
  if (style.is_chat) {
    chunk["message"] = {{"role", "assistant"}, {"content", ""}};
  } else {
    chunk["response"] = "";
  }
  chunk["done"] = false;
  return chunk;
}

class OllamaWriter final : public AnswerWriter {
 public:
  explicit OllamaWriter(OllamaStyle style) : style_(std::move(style)) {}

  OrderedJson whole(const Answers& answers) override {
    return finished(chunk_of(answers, answers.all.front().parts()), answers);
  }

  std::string_view stream_type() const override { return kJsonLines; }
  std::string delta(const Answers& answers, const Answer& /*answer*/,
                    const ReplyEvent& event) override {
    return json_line(chunk_of(answers, {&event, 1}));
  }
  std::string closing(const Answers& answers) override {
    return json_line(finished(chunk_of(answers, {}), answers));
  }
  std::string failure(const Answers& /*answers*/, const Refusal& refusal) override {
    return json_line(ollama_error(refusal));
  }
  std::string heartbeat(const Answers& /*answers*/) override {
    return json_line(empty_chunk(style_));
  }

 private:
  OrderedJson chunk_of(const Answers& answers, std::span<const ReplyEvent> events) {
    OrderedJson chunk = empty_chunk(style_);
    OrderedJson& message = style_.is_chat ? chunk["message"] : chunk;
    for (const ReplyEvent& event : events) {
      if (event.kind == ReplyEvent::Kind::kCall) {
        const OrderedJson function = {{"index", calls_++},
                                      {"name", event.call.name},
                                      {"arguments", OrderedJson::parse(event.call.arguments)}};
        message["tool_calls"].push_back({{"id", event.call.id}, {"function", function}});
      } else {
        const char* key = event.kind == ReplyEvent::Kind::kThought ? "thinking"
                          : style_.is_chat                         ? "content"
                                                                   : "response";
        message[key] = message.value(key, "") + event.text;
      }
    }
    const Answer& answer = answers.all.front();
    if (!logprobs_) {
      logprobs_.emplace(answer.generation(), answers.model.tokenizer(), true);
    }
    if (const OrderedJson taken = logprobs_->take_up_to(answer.tokens_read(), answers.text);
        !taken.is_null()) {
      chunk["logprobs"] = taken["content"];
    }
    return chunk;
  }

  OrderedJson finished(OrderedJson chunk, const Answers& answers) const {
    const Answer& answer = answers.all.front();
    const GenerationResult& result = *answer.generation().result();
    const std::span<const Token> prompt = answer.generation().request().prompt;
    const std::span<const Token> tokens = answer.generation().tokens();
    chunk["done"] = true;
    chunk["done_reason"] = answer.finish() == Answer::Finish::kLength ? "length" : "stop";
    if (style_.has_context) {
      const PromptPictures* pictures = answer.generation().request().pictures.get();
      const Token mark = pictures != nullptr ? pictures->row_token : 0;
      chunk["context"] = answers.text.lazy_array(prompt.size() + tokens.size(), [=](size_t index) {
        const Token token = index < prompt.size() ? prompt[index] : tokens[index - prompt.size()];
        return is_picture_token(token) ? mark : token;
      });
    }
    chunk.update({{"total_duration", ollama_duration(Clock::now() - answers.arrived)},
                  {"load_duration", ollama_duration(answer.generation().arrived() +
                                                    result.queue_time - answers.arrived)},
                  {"prompt_eval_count", prompt.size()},
                  {"prompt_eval_duration", ollama_duration(result.prefill_time)},
                  {"eval_count", tokens.size()},
                  {"eval_duration", ollama_duration(result.decode_time)},
                  {"egang", answers.figures(answer)}});
    return chunk;
  }

  OllamaStyle style_;
  std::optional<LogprobsJson> logprobs_;
  size_t calls_ = 0;
};

}  // namespace

std::string ollama_time(std::chrono::system_clock::time_point time) {
  const auto whole = std::chrono::floor<std::chrono::seconds>(time);
  return fmt::format("{:%FT%T}.{:06}Z", fmt::gmtime(std::chrono::system_clock::to_time_t(whole)),
                     std::chrono::floor<std::chrono::microseconds>(time - whole).count());
}

std::unique_ptr<AnswerWriter> make_ollama_writer(OllamaStyle style) {
  return std::make_unique<OllamaWriter>(std::move(style));
}

OrderedJson ollama_empty_answer(const OllamaStyle& style, const char* reason) {
  OrderedJson reply = empty_chunk(style);
  reply["done"] = true;
  reply["done_reason"] = reason;
  return reply;
}

}  // namespace egang
