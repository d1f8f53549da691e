#include "daemon/commands/daemon_status.hpp"

#include <utility>

#include "daemon/http/client.hpp"
#include "daemon/http/unix_socket.hpp"
#include "daemon/options/model_path.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/printable.hpp"

namespace egang {

Sender sender_to(std::string socket, int interrupt) {
  return [socket = std::move(socket), interrupt](const auto& request, const auto& sink,
                                                 const auto& on_silence) {
    request_over_socket(socket, request, sink, {interrupt, on_silence});
  };
}

Sender sender_to(HttpHandler& handler, int interrupt) {
  return [&handler, interrupt](const auto& request, const auto& sink, const auto& on_silence) {
    request_in_process(handler, request, sink, {interrupt, on_silence});
  };
}

OrderedJson fetch_json(const Sender& send, const HttpRequest& request) {
  std::string body;
  send(request, [&body](unsigned /*status*/, std::string_view bytes) { body += bytes; }, {});
  OrderedJson reply = OrderedJson::parse(body, nullptr, false);
  if (const auto message = "/error/message"_json_pointer; reply.contains(message)) {
    throw Error("{}", reply[message].get<std::string>());
  }
  if (!reply.is_object() || (request.path.starts_with("/status") && !reply.contains("lend"))) {
    throw Error("what listens on the socket is not egangd.");
  }
  return reply;
}

OrderedJson fetch_status(const Sender& send) {
  return fetch_json(send, {.method = "GET", .path = "/status"});
}

OrderedJson fetch_status(const Sender& send, const std::string& model) {
  // A daemon with one model would answer under any name, but it lists only the real ones.
  if (!model.empty() && model != "any") {
    fetch_json(send, {.method = "GET", .path = "/v1/models/" + model});
  }
  return fetch_json(send, {.method = "GET", .path = "/status/" + (model.empty() ? "any" : model)});
}

std::optional<OrderedJson> model_in_daemon(const std::string& name) try {
  if (may_be_short_name(name)) {
    const OrderedJson status = fetch_status(sender_to(find_daemon_socket("")));
    for (const OrderedJson& model : member_of(status, "models")) {
      if (model.at("name") == name) {
        return std::optional<OrderedJson>(std::in_place, model);
      }
    }
  }
  return std::nullopt;
} catch (const Error&) {
  return std::nullopt;  // no daemon is needed
}

std::string source_of(const std::string& model) {
  if (const std::optional<OrderedJson> served = model_in_daemon(model)) {
    return served->at("source");
  }
  std::string source = full_name(model);
  if (may_be_short_name(source) && source.find_first_of("/:.") == std::string::npos) {
    throw Error("there is no file or model {}. `egang models` and `egang ps --all` list the names.",
                model);
  }
  return source;
}

std::string source_to_load(const std::string& model) {
  if (const std::optional<OrderedJson> served = model_in_daemon(model);
      served && served->value("configured", false)) {
    print_notice(
        "This loads the file of {0}, without the settings that the daemon has for it. "
        "`egang ask -m {0}` uses those.",
        model);
  }
  return source_of(model);
}

std::string describe_state(const OrderedJson& model) {
  const auto total = model.value("prefill_total", uint64_t{0});
  const auto requests = model.value("requests", uint64_t{0});
  if (model.at("state") == "loading") {
    return fmt::format("loading, {}%", model.value("loaded_percent", 0));
  }
  if (model.at("state") == "failed") {
    return "failed: " + printable(model.value("error", ""));
  }
  if (model.at("state") != "loaded") {
    return requests > 0 ? "waiting for memory" : "unloaded";
  }
  if (const auto pictures = model.value("picture_total", uint64_t{0}); pictures > 0) {
    return fmt::format(
        "looking at pictures, {}%",
        100 - 100 * std::min(pictures, model.value("picture_left", pictures)) / pictures);
  }
  if (const auto left = model.value("prefill_left", uint64_t{0}); left > 0 && left <= total) {
    const uint64_t read = total - left;
    return fmt::format("reading {} of {} prompt tokens, {}%", read, total, 100 * read / total);
  }
  return requests > 0 ? "answering" : "idle";
}

}  // namespace egang
