// What `ask`, `run` and `chat` share: the GEN options, and the request.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "daemon/commands/daemon_status.hpp"
#include "daemon/commands/picture_files.hpp"
#include "engine/chat/conversation.hpp"
#include "shared/utilities/command_line.hpp"

namespace egang {

// Greedy decoding can go round in circles until the context is full.
constexpr uint64_t kDefaultMaxTokens = 512;

// One of the turns before the prompt.
struct EarlierTurn {
  Message message;
  std::vector<PictureFile> pictures{};
};

struct Question {
  std::string model;  // as the daemon knows it. Empty for its first
  std::optional<std::string> prompt;
  std::optional<std::string> file;
  std::vector<std::string> picture_files;
  std::vector<PictureFile> pictures;  // they go before the prompt
  std::string detail = "auto";
  std::optional<std::string> system;
  std::optional<uint64_t> max_tokens;
  std::optional<uint64_t> seed;
  std::optional<double> temperature;
  std::optional<std::string> schema_file;
  OrderedJson schema{};
  OrderedJson sampling = OrderedJson::object();  // fields in place of greedy decoding
  std::optional<bool> thinks;
  bool raw = false;
  bool ignore_eos = false;
  bool json = false;
  std::vector<EarlierTurn> history{};
};

void add_question_options(Command command, Question& question);
// Those of them that do not concern the prompt.
void add_answer_options(Command command, Question& question);

// Puts a picture's path where one of the daemon's errors names its field in the request.
std::string with_picture_paths(std::string message, const Question& question);

// Reads the schema, the pictures and the prompt. What is piped in goes before the prompt, unless
// one of the question's files or `other_file` is standard input itself.
std::string read_prompt(Question& question, const std::optional<std::string>& other_file = {});

HttpRequest request_for_prompt(const Question& question, const std::string& prompt);

// A model that has no chat template at all continues the prompt. Throws Error for a refusal.
void answer_prompt(Question question, const std::string& prompt, const Sender& send);

}  // namespace egang
