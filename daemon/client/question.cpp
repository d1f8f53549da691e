#include "daemon/client/question.hpp"

#include <cstdio>
#include <limits>

#include "daemon/api/json_text.hpp"
#include "daemon/client/terminal.hpp"
#include "engine/text/utf8.hpp"

namespace egang {
namespace {

// Greedy decoding can go round in circles until the context is full.
constexpr uint64_t kDefaultMaxTokens = 512;

void require_one_style(const Question& question) {
  if (int{question.system.has_value()} + int{question.template_system} + int{question.raw} > 1) {
    throw UsageError("give only one of --system, --template-system and --raw.");
  }
}

// An empty system message keeps out the one that the model's template would add. Such a persona can
// derail a small model: with its own, SmolLM2-135M no longer finds the capital of France.
OrderedJson messages_for(const Question& question, const std::string& prompt) {
  OrderedJson messages;
  if (!question.template_system) {
    const std::string system = question.system.value_or("");
    require_utf8(system, "the system message");
    messages.push_back({{"role", "system"}, {"content", system}});
  }
  for (const Message& message : question.history) {
    messages.push_back({{"role", message.role}, {"content", message.content}});
  }
  messages.push_back({{"role", "user"}, {"content", prompt}});
  return messages;
}

// Follows a reply: server-sent events, or one object.
class Answer {
 public:
  Answer(const Question& question, std::string& text) : question_(question), text_(text) {}

  void receive(unsigned status, std::string_view bytes) {
    constexpr std::string_view kPrefix = "data: ";
    input_ += bytes;
    if (status != 200 || question_.json) {
      return;
    }
    size_t start = 0;
    for (size_t end = 0; (end = input_.find("\n\n", start)) != std::string::npos; start = end + 2) {
      const std::string_view event = std::string_view(input_).substr(start, end - start);
      if (event.starts_with(kPrefix) && event != "data: [DONE]") {
        take(event.substr(kPrefix.size()));
      }
    }
    input_.erase(0, start);
  }

  void finish() {
    if (!input_.empty()) {
      take(input_);
    }
    if (summary_.is_null()) {
      throw Error("the daemon's reply ended before the answer did.");
    }
    if (question_.json) {
      print_now(json_text(summary_) + "\n");
      return;
    }
    if (!text_.ends_with('\n')) {
      print_now("\n");
    }
    if (summary_.value("timed_out", false)) {
      fmt::print(stderr, "The answer was cut at {} tokens by the daemon's --timeout.\n",
                 summary_.at("tokens").size());
    } else if (!question_.max_tokens && summary_.at("finish_reason") == "length") {
      fmt::print(stderr,
                 "The answer was cut at {} tokens. -n sets the limit, within the context.\n",
                 summary_.at("tokens").size());
    }
  }

  // So that an error does not continue the answer's last line.
  void end_line() const {
    if (!question_.json && !text_.empty() && !text_.ends_with('\n')) {
      std::fputs("\n", stdout);
      std::fflush(stdout);
    }
  }

 private:
  void take(std::string_view json) {
    const OrderedJson object = OrderedJson::parse(json);
    if (object.contains("error")) {
      throw Error("{}", object.at("error").at("message").get<std::string>());
    }
    const OrderedJson& choice = object.at("choices").at(0);
    const std::string piece =
        question_.raw ? choice.at("text").get<std::string>()
                      : choice.at(question_.json ? "message" : "delta").value("content", "");
    text_ += piece;
    if (!question_.json) {
      print_now(piece);
    }
    if (object.contains("egang")) {
      summary_ = {{"text", text_}, {"finish_reason", choice.at("finish_reason")}};
      summary_.update(object.at("egang"));
    }
  }

  const Question& question_;
  std::string& text_;
  std::string input_;
  OrderedJson summary_;
};

}  // namespace

void add_question_options(Command command, Question& question) {
  command.optional_text({"prompt", "TEXT", "The prompt, or - for standard input"}, question.prompt);
  command.optional_text({"-f,--file", "FILE", "Read the prompt from a file"}, question.file);
  add_answer_options(command, question);
  command.flag("--raw", "Continue the prompt, with no chat format", question.raw);
}

void add_answer_options(Command command, Question& question) {
  command.whole_number({"-n", "TOKENS", "The most tokens to generate (default: 512)"}, 1,
                       std::numeric_limits<int32_t>::max(),
                       [&question](uint64_t tokens) { question.max_tokens = tokens; });
  command.number({"--temp", "T", "The temperature (default: 0, which is greedy)"}, 0, 2,
                 question.temperature);
  command.whole_number({"--seed", "S", "The sampler's seed (default: random)"}, 0,
                       std::numeric_limits<uint64_t>::max(),
                       [&question](uint64_t seed) { question.seed = seed; });
  command.optional_text({"--system", "TEXT", "The system message (default: an empty one)"},
                        question.system);
  command.flag("--template-system", "Leave the system message to the model's chat template",
               question.template_system);
  command.flag("--ignore-eos", "Go on past the model's end token", question.ignore_eos);
  command.flag("--json", "Print one JSON object with the text and its figures", question.json);
}

std::string read_prompt(const Question& question) {
  require_one_style(question);
  if (question.prompt.has_value() == question.file.has_value()) {
    throw UsageError("give one prompt: as an argument, with -f FILE, or as - for standard input.");
  }
  if (question.file || question.prompt == "-") {
    return read_saved_text(question.file.value_or("-"));
  }
  return question.prompt.value_or("");
}

HttpRequest request_for_prompt(const Question& question, const std::string& prompt) {
  require_one_style(question);
  require_utf8(prompt, "the prompt");
  OrderedJson body = {{"max_tokens", question.max_tokens.value_or(kDefaultMaxTokens)},
                      {"temperature", question.temperature},
                      {"ignore_eos", question.ignore_eos},
                      {"stream", !question.json}};
  if (question.seed) {
    body["seed"] = *question.seed;
  }
  if (question.raw) {
    body["prompt"] = prompt;
  } else {
    body["messages"] = messages_for(question, prompt);
  }
  return {.method = "POST",
          .path = question.raw ? "/v1/completions" : "/v1/chat/completions",
          .body = json_text(body)};
}

void print_answer(const Question& question, const std::function<void(const BodySink&)>& send,
                  std::string* text) {
  std::string own;
  Answer answer(question, text != nullptr ? *text : own);
  try {
    send([&answer](unsigned status, std::string_view bytes) { answer.receive(status, bytes); });
    answer.finish();
  } catch (const OrderedJson::exception&) {
    answer.end_line();
    throw Error("the reply is not one of egangd's. Is this the right socket?");
  } catch (const Error&) {
    answer.end_line();
    throw;
  }
}

void answer_prompt(Question question, const std::string& prompt, const Sender& send) {
  if (!question.raw && !question.system && !question.template_system) {
    const OrderedJson status = fetch_status(send);
    question.raw = status.at("chat_format").is_null() && !status.value("chat_template", true);
    if (question.raw) {
      fmt::print(stderr, "{} has no chat template, so it continues the text.\n",
                 status.value("model", ""));
    }
  }
  const HttpRequest request = request_for_prompt(question, prompt);
  print_answer(question, [&](const BodySink& sink) { send(request, sink); });
}

}  // namespace egang
