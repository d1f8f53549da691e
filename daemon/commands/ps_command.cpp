#include <algorithm>
#include <memory>

#include "daemon/commands/commands.hpp"
#include "daemon/commands/daemon_status.hpp"
#include "daemon/commands/terminal.hpp"
#include "daemon/http/unix_socket.hpp"
#include "daemon/options/common_options.hpp"
#include "shared/utilities/printable.hpp"

namespace egang {
namespace {

struct PsOptions {
  std::string socket;
  bool all = false;
  bool json = false;
};

std::string time_of_unload(const OrderedJson& model) {
  if (model.contains("expires_in")) {
    return fmt::format("in {} s", model.value("expires_in", 0));
  }
  return model.at("bytes") == 0 ? "-" : model.at("keep") == true ? "never" : "once idle";
}

std::string table_of_served(const OrderedJson& models) {
  size_t width = 4;
  for (const OrderedJson& model : models) {
    width = std::max(width, printable(model.value("name", "")).size());
  }
  constexpr std::string_view kLine = "{:{}}  {:>9}  {:>7}  {:>8}  {:9}  {}\n";
  std::string table =
      fmt::format(kLine, "NAME", width, "SIZE", "CONTEXT", "REQUESTS", "EXPIRES", "STATE");
  for (const OrderedJson& model : models) {
    table += fmt::format(kLine, printable(model.value("name", "")), width,
                         model.at("bytes") > 0
                             ? fmt::format("{} MiB", model.value("bytes", uint64_t{0}) >> 20)
                             : "-",
                         model.at("ctx").is_null() ? "-" : json_text(model.at("ctx")),
                         model.value("requests", 0), time_of_unload(model), describe_state(model));
  }
  return table;
}

void show_served(const PsOptions& options) {
  const OrderedJson status = fetch_status(sender_to(find_daemon_socket(options.socket)));
  OrderedJson models = OrderedJson::array();
  for (const OrderedJson& model : member_of(status, "models")) {
    if (options.all || model.at("bytes") > 0 || model.at("requests") > 0) {
      models.push_back(model);
    }
  }
  print_now(options.json ? json_text(models) + "\n" : table_of_served(models));
}

}  // namespace

void define_ps(Command command) {
  const auto options = std::make_shared<PsOptions>();
  add_socket_option(command, options->socket);
  command.flag("-a,--all", "Also the models that it can load", options->all);
  command.flag("--json", "Print one JSON array", options->json);
  command.action([options] { show_served(*options); });
}

}  // namespace egang
