#include <memory>

#include "daemon/commands/commands.hpp"
#include "daemon/commands/daemon_status.hpp"
#include "daemon/http/unix_socket.hpp"
#include "daemon/options/common_options.hpp"
#include "shared/utilities/printable.hpp"

namespace egang {

void define_stop(Command command) {
  struct StopOptions {
    std::string socket;
    std::string model;
  };
  const auto options = std::make_shared<StopOptions>();
  command.required_text({"model", "NAME", "As `egang ps` has it"}, options->model);
  add_socket_option(command, options->socket);
  command.action([options] {
    const OrderedJson reply = fetch_json(
        sender_to(find_daemon_socket(options->socket)),
        {.method = "POST", .path = "/unload", .body = json_text({{"model", options->model}})});
    if (member_of(reply, "unloaded") != true) {
      print_notice("{} is answering. It is unloaded when its requests have ended.",
                   reply.value("model", ""));
    }
  });
}

}  // namespace egang
