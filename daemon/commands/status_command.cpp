#include <memory>

#include "daemon/commands/commands.hpp"
#include "daemon/commands/daemon_status.hpp"
#include "daemon/commands/terminal.hpp"
#include "daemon/http/unix_socket.hpp"
#include "daemon/options/common_options.hpp"
#include "shared/utilities/ordered_json.hpp"
#include "shared/utilities/printable.hpp"

namespace egang {
namespace {

struct StatusOptions {
  std::string socket;
  bool json = false;
};

void show_status(const StatusOptions& options) {
  const OrderedJson status = fetch_status(sender_to(find_daemon_socket(options.socket)));
  if (options.json) {
    print_now(json_text(status) + "\n");
    return;
  }
  std::string lines;
  for (const auto& [name, value] : status.items()) {
    if (name != "models") {
      const std::string text = value.is_string() ? value.get<std::string>() : json_text(value);
      lines += fmt::format("{:<20} {}\n", name, printable(text));
    }
  }
  for (const OrderedJson& model : member_of(status, "models")) {
    lines += fmt::format("{:<20} {}: {}\n", "models", printable(model.value("name", "")),
                         describe_state(model));
  }
  print_now(lines);
}

}  // namespace

void define_status(Command command) {
  const auto options = std::make_shared<StatusOptions>();
  add_socket_option(command, options->socket);
  command.flag("--json", "Print one JSON object", options->json);
  command.action([options] { show_status(*options); });
}

}  // namespace egang
