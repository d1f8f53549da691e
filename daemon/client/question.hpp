// What `egang ask` and `egang run` share: the GEN options, the request, and printing the answer.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "daemon/http/message.hpp"
#include "shared/command_line.hpp"

namespace egang {

struct Question {
  std::optional<std::string> prompt;
  std::optional<std::string> file;
  std::optional<std::string> system;
  std::optional<uint64_t> max_tokens;
  std::optional<uint64_t> seed;
  double temperature = 0;
  bool template_system = false;
  bool raw = false;
  bool ignore_eos = false;
  bool json = false;
};

void add_question_options(Command command, Question& question);

// Reads the prompt, wherever it is.
HttpRequest request_for(const Question& question);

// `send` makes the request. Throws Error with the message of a refusal.
void print_answer(const Question& question, const std::function<void(const BodySink&)>& send);

}  // namespace egang
