#include "daemon/commands/printer.hpp"

#include <cstdio>

#include "daemon/commands/terminal.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/progress_bar.hpp"

namespace egang {
namespace {

// Follows a reply: server-sent events, or one object.
class Printer {
 public:
  Printer(const Question& question, Message& said)
      : question_(question), said_(said), text_(said.content) {}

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
      print_notice("The answer was cut at {} tokens by the daemon's --timeout.",
                   summary_.at("tokens").size());
    } else if (!question_.schema.is_null() && summary_.at("finish_reason") == "length") {
      throw Error(
          "the answer was cut at {} tokens, before it fitted the schema. -n sets the limit.",
          summary_.at("tokens").size());
    } else if (summary_.at("finish_reason") == "length") {
      report_cut(summary_.at("tokens").size());
    }
  }

  // The daemon counts for all the prompts that the model is reading.
  void show_progress(const Sender& send) {
    if (!bar_) {
      return;
    }
    const OrderedJson status = fetch_status(send);
    for (const OrderedJson& model : member_of(status, "models")) {
      const auto total = model.value("prefill_total", uint64_t{0});
      if (model.at("name") != question_.model) {
        continue;
      }
      if (model.at("state") == "loading") {
        loading_bar_(model.value("loaded_percent", 0), 100);
      } else if (const auto pictures = model.value("picture_total", uint64_t{0}); pictures > 0) {
        picture_bar_(pictures - std::min(pictures, model.value("picture_left", pictures)),
                     pictures);
      } else if (total > 0) {
        bar_(total - std::min(total, model.value("prefill_left", uint64_t{0})), total);
      }
    }
  }

  // So that an error does not continue the answer's last line.
  void end_line() const {
    if (!question_.json && summary_.is_null() && !text_.empty() && !text_.ends_with('\n')) {
      std::fputs("\n", stdout);
      std::fflush(stdout);
    }
  }

 private:
  void report_cut(uint64_t tokens) const {
    const char* cause = tokens == question_.max_tokens.value_or(kDefaultMaxTokens)
                            ? "-n sets the limit, within the context."
                            : "The context is full.";
    print_notice("The answer was cut at {} tokens. {}", tokens, cause);
  }

  // Nothing may follow the bar on its line.
  void end_prefill() { bar_ = picture_bar_ = loading_bar_ = nullptr; }

  void take(std::string_view json) {
    const OrderedJson object = OrderedJson::parse(json);
    if (object.contains("error")) {
      throw Error("{}", with_picture_paths(object.at("error").at("message"), question_));
    }
    const OrderedJson& choice = object.at("choices").at(0);
    const std::string delta =
        question_.raw ? choice.at("text").get<std::string>()
                      : choice.at(question_.json ? "message" : "delta").value("content", "");
    const std::string thought =
        question_.raw
            ? ""
            : choice.at(question_.json ? "message" : "delta").value("reasoning_content", "");
    if (!delta.empty() || !thought.empty() || object.contains("egang")) {
      end_prefill();
    }
    take_thought(thought);
    text_ += delta;
    if (!question_.json) {
      print_now(delta);
    }
    if (object.contains("egang")) {
      summary_ = {{"text", text_}, {"finish_reason", choice.at("finish_reason")}};
      if (said_.thoughts) {
        summary_["reasoning_content"] = *said_.thoughts;
      }
      summary_.update(object.at("egang"));
    }
  }

  // Thoughts are no part of the result, so they go to stderr.
  void take_thought(const std::string& delta) {
    if (!delta.empty()) {
      said_.thoughts = std::move(said_.thoughts).value_or("") + delta;
    }
    if (!question_.json) {
      const bool was_thinking = std::exchange(is_thinking_, !delta.empty());
      print_dimmed(delta);
      if (was_thinking && !is_thinking_) {
        std::fputs("\n\n", stderr);
      }
    }
  }

  const Question& question_;
  Message& said_;
  std::string& text_;
  bool is_thinking_ = false;
  Progress bar_ = progress_bar("reading the prompt");
  Progress picture_bar_ = progress_bar("looking");
  Progress loading_bar_ = progress_bar("loading");
  std::string input_;
  OrderedJson summary_;
};

}  // namespace

void print_answer(const Question& question, const std::string& prompt, const Sender& send,
                  Message& said) {
  const HttpRequest request = request_for_prompt(question, prompt);
  Printer answer(question, said);
  try {
    send(
        request, [&](unsigned status, std::string_view bytes) { answer.receive(status, bytes); },
        [&] { answer.show_progress(send); });
    answer.finish();
  } catch (const OrderedJson::exception&) {
    answer.end_line();
    throw Error("the reply is not one of egangd's. Is this the right socket?");
  } catch (const Error&) {
    answer.end_line();
    throw;
  }
}

}  // namespace egang
