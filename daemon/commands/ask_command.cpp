#include <memory>

#include "daemon/commands/commands.hpp"
#include "daemon/commands/question.hpp"
#include "daemon/http/unix_socket.hpp"
#include "daemon/options/common_options.hpp"

namespace egang {
namespace {

struct AskOptions {
  std::string socket;
  Question question;
};

void ask(AskOptions& options) {
  const std::string prompt = read_prompt(options.question);
  answer_prompt(options.question, prompt, sender_to(find_daemon_socket(options.socket)));
}

}  // namespace

void define_ask(Command command) {
  const auto options = std::make_shared<AskOptions>();
  add_socket_option(command, options->socket);
  command.text({"-m,--model", "NAME", "One of the daemon's models (default: its first)"},
               options->question.model);
  add_question_options(command, options->question);
  command.action([options] { ask(*options); });
}

}  // namespace egang
