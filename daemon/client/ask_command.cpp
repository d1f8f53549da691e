#include <memory>

#include "daemon/cli/common_options.hpp"
#include "daemon/client/commands.hpp"
#include "daemon/client/question.hpp"
#include "daemon/http/client.hpp"
#include "daemon/http/unix_socket.hpp"

namespace egang {
namespace {

struct AskOptions {
  std::string socket;
  Question question;
};

void ask(const AskOptions& options) {
  const HttpRequest request = request_for(options.question);
  const std::string socket = resolve_socket_path(options.socket);
  print_answer(options.question,
               [&](const BodySink& sink) { request_over_socket(socket, request, sink); });
}

}  // namespace

void define_ask(Command command) {
  const auto options = std::make_shared<AskOptions>();
  add_socket_option(command, options->socket);
  add_question_options(command, options->question);
  command.action([options] { ask(*options); });
}

}  // namespace egang
