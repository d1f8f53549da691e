// The daemon: one model behind OpenAI's and Anthropic's routes.
#include <fmt/format.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <csignal>
#include <memory>

#include "daemon/api/api.hpp"
#include "daemon/api/cors.hpp"
#include "daemon/api/gate.hpp"
#include "daemon/http/server.hpp"
#include "daemon/http/tcp_socket.hpp"
#include "daemon/http/unix_socket.hpp"
#include "daemon/log.hpp"
#include "daemon/options/api_keys.hpp"
#include "daemon/options/common_options.hpp"
#include "daemon/options/config_file.hpp"
#include "shared/utilities/accounts.hpp"
#include "shared/utilities/ordered_json.hpp"
#include "shared/utilities/signals.hpp"

namespace egang {
namespace {

using std::chrono::seconds;

constexpr uint64_t kMaxSeconds = 86400;

struct DaemonOptions {
  std::string socket;
  std::optional<std::string> group;
  std::optional<std::string> listen;
  std::optional<std::string> key_file;
  std::optional<std::string> config;
  std::vector<std::string> origins;
  ModelSettings model;
  GeneratorOptions generator;
  HttpLimits limits{.inline_body_bytes = size_t{16} << 10};
  seconds drain{30};
  bool log_prompts = false;
};

class PromptLog final : public HttpHandler {
 public:
  explicit PromptLog(HttpHandler& inner) : inner_(inner) {}

  std::unique_ptr<Reply> handle(HttpRequest request) override {
    if (!request.body.empty()) {
      // Quoted, so that no caller can forge a line.
      spdlog::info("user {} asks {}: {}", request.caller ? std::to_string(*request.caller) : "?",
                   json_text(request.path), json_text(request.body));
    }
    return inner_.handle(std::move(request));
  }

  ReplyPart refuse(const HttpRequest& request, const Refusal& refusal) override {
    return inner_.refuse(request, refusal);
  }

 private:
  HttpHandler& inner_;
};

// A model can take long to load, so a place that cannot be had is reported first. Our own sockets
// take connections only when requests can be served.
class Listeners {
 public:
  Listeners(const DaemonOptions& options, bool has_keys)
      : fds_(inherited_listeners()),
        group_(options.group ? find_group(*options.group) : std::nullopt) {
    if (options.group && !group_) {
      throw Error("there is no group named \"{}\"", *options.group);
    }
    if (fds_.empty()) {
      path_ = resolve_socket_path(options.socket);
      require_socket_free(path_);
    }
    if (options.listen) {
      tcp_ = bind_tcp(*options.listen);
      fds_.push_back(tcp_.get());
    }
    for (const int fd : fds_) {
      if (is_tcp(fd) && !is_on_loopback(fd) && !has_keys) {
        throw Error(
            "other machines can reach {}, so it needs an API key: set EGANG_API_KEY, or "
            "give --api-key-file.",
            tcp_address_of(fd));
      }
    }
  }

  const std::vector<int>& open() {
    if (tcp_) {
      start_listening(tcp_.get());
    }
    if (!path_.empty()) {
      fds_.insert(fds_.begin(), unix_.emplace(path_, group_).fd());
    }
    return fds_;
  }

  std::string describe() const {
    std::vector<std::string> places;
    places.reserve(fds_.size());
    for (const int fd : fds_) {
      places.push_back(is_tcp(fd)      ? "http://" + tcp_address_of(fd)
                       : path_.empty() ? "systemd's socket"
                                       : path_);
    }
    return fmt::format("{}", fmt::join(places, " and "));
  }

 private:
  std::vector<int> fds_;
  std::optional<gid_t> group_;
  std::string path_;
  UniqueFd tcp_;
  std::optional<UnixListener> unix_;
};

void log_lender(const GangStatus& gang) {
  spdlog::info("lender {}: {}", gang.lend, gang.reason);
}

void run_daemon(DaemonOptions options) {
  start_log();
  std::signal(SIGPIPE, SIG_IGN);

  const Config config = options.config ? read_config_file(*options.config) : Config{};
  const std::vector<std::string> keys = read_api_keys(options.key_file);
  std::ranges::transform(options.origins, options.origins.begin(), normal_origin);
  Listeners listeners(options, !keys.empty());
  read_model_files(options.model, options.generator);
  const ModelInfo served(options.model);

  const UniqueFd signals = take_signals({SIGINT, SIGTERM});
  options.generator.on_new_lender = log_lender;
  Api api(served, options.generator, config.trust,
          [](const std::string& line) { spdlog::info("{}", line); });
  PromptLog logged(api);
  KeyGate gate(options.log_prompts ? static_cast<HttpHandler&>(logged) : api, keys);
  CorsGate cors(gate, options.origins);

  bool draining = false;
  const auto on_stop = [&] {
    if (read_signal(signals.get()) != SIGTERM || std::exchange(draining, true)) {
      return seconds(0);
    }
    api.drain();
    spdlog::info("stopping; open requests have {} seconds to finish", options.drain.count());
    return options.drain;
  };
  const HttpService service{.listeners = listeners.open(),
                            .limits = options.limits,
                            .stop_fd = signals.get(),
                            .on_stop = on_stop,
                            .end_work = [&api] { api.stop(); }};
  spdlog::info("serving {} on {}: {} kernels, a context of {} tokens", served.name(),
               listeners.describe(), isa_detail(served.model().isa()), served.context());
  log_lender(api.gang_status());
  if (served.chat_format() == nullptr) {
    spdlog::warn("{}", served.no_chat_reason());
  }
  serve_http(service, cors);
  spdlog::info("stopped");
}

void add_limit_options(Command command, DaemonOptions& options) {
  command.whole_number({"--parallel", "N", "Requests in one batch (default: 8)"}, 1, kMaxParallel,
                       [&](uint64_t count) { options.generator.parallel = count; });
  command.whole_number(
      {"--cache", "MIB", "For earlier prompts (default: a quarter of free memory, up to 2048)"}, 0,
      uint64_t{1} << 30, [&](uint64_t size) { options.generator.cache_bytes = size << 20; });
  command.flag("--share-cache", "Share a caller's cache, whatever a request's key or user",
               options.generator.shares_cache);
  command.whole_number({"--timeout", "SECONDS", "The most time for a request (default: no limit)"},
                       1, kMaxSeconds,
                       [&](uint64_t time) { options.generator.timeout = seconds(time); });
  command.whole_number({"--max-connections", "N", "Half of them for one user (default: 256)"}, 1,
                       65536, [&](uint64_t count) { options.limits.connections = count; });
  command.whole_number({"--idle-timeout", "SECONDS", "For a silent client (default: 60)"}, 1,
                       kMaxSeconds, [&](uint64_t time) { options.limits.idle = seconds(time); });
  command.whole_number({"--drain", "SECONDS", "For open requests after SIGTERM (default: 30)"}, 0,
                       kMaxSeconds, [&](uint64_t time) { options.drain = seconds(time); });
}

void define_daemon(Command command) {
  const auto options = std::make_shared<DaemonOptions>();
  add_model_option(command, options->model.path);
  add_socket_option(command, options->socket);
  command.optional_text({"--group", "NAME", "Let this group use the socket too"}, options->group);
  command.optional_text({"--listen", "HOST:PORT", "Serve TCP too. Beyond loopback it needs a key"},
                        options->listen);
  command.optional_text(
      {"--api-key-file", "FILE", "Keys for TCP, one to a line; or $EGANG_API_KEY"},
      options->key_file);
  command.texts({"--cors", "ORIGIN", "Let web pages of this origin call the port. Repeatable"},
                options->origins);
  command.optional_text({"--config", "FILE", "A TOML file with the callers' trust weights"},
                        options->config);
  add_context_option(command, options->model);
  add_chat_options(command, options->model);
  add_gang_options(command, options->model, options->generator);
  add_speculation_options(command, options->model, options->generator);
  add_limit_options(command, *options);
  command.flag("--log-prompts", "Write the body of each request to the log", options->log_prompts);
  command.action([options] { run_daemon(*options); });
}

}  // namespace
}  // namespace egang

int main(int argc, char** argv) {
  return egang::run_program({.name = "egangd",
                             .help = "Serves a language model on a Unix socket, on borrowed cores.",
                             .define = egang::define_daemon},
                            argc, argv);
}
