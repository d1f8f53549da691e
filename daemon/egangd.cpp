// The daemon: one model behind OpenAI's routes, on a Unix socket.
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>
#include <sys/signalfd.h>

#include <cerrno>
#include <csignal>
#include <memory>

#include "daemon/api/api.hpp"
#include "daemon/cli/common_options.hpp"
#include "daemon/cli/config_file.hpp"
#include "daemon/http/server.hpp"
#include "daemon/http/unix_socket.hpp"
#include "shared/accounts.hpp"

namespace egang {
namespace {

struct DaemonOptions {
  std::string socket;
  std::optional<std::string> group;
  std::optional<std::string> config;
  ServedModelOptions model;
  GeneratorOptions generator;
};

// Threads that start afterwards inherit the mask, so no signal ever interrupts a worker.
UniqueFd take_stop_signals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGINT);
  sigaddset(&signals, SIGTERM);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  UniqueFd fd(::signalfd(-1, &signals, SFD_CLOEXEC));
  if (!fd) {
    throw Error("cannot create a signalfd: {}", errno_text(errno));
  }
  return fd;
}

void run_daemon(DaemonOptions options) {
  spdlog::set_default_logger(spdlog::stderr_logger_mt("egangd"));
  spdlog::set_pattern("%Y-%m-%d %T.%e %l: %v");
  std::signal(SIGPIPE, SIG_IGN);

  const Config config = options.config ? read_config_file(*options.config) : Config{};
  const std::optional<gid_t> group = options.group ? find_group(*options.group) : std::nullopt;
  if (options.group && !group) {
    throw Error("there is no group named \"{}\"", *options.group);
  }

  // A model can take long to load, so a socket in use is reported first. The socket itself appears
  // only when requests can be served.
  const std::string socket = resolve_socket_path(options.socket);
  require_socket_free(socket);
  const ServedModel served(options.model);

  const UniqueFd stop_signals = take_stop_signals();
  const auto log_lender = [](const GangStatus& gang) {
    spdlog::info("lender {}: {}", gang.lend, gang.reason);
  };
  options.generator.on_new_lender = log_lender;
  Api api(served, options.generator, config.trust);
  const UnixListener listener(socket, group);
  spdlog::info("serving {} on {}: {} kernels, a context of {} tokens", served.name(), socket,
               isa_detail(served.model().isa()), served.context());
  log_lender(api.gang_status());
  if (served.chat_format() == nullptr) {
    spdlog::warn("{}", served.no_chat_reason());
  }
  serve_http(listener.fd(), api, stop_signals.get(), [&api] { api.stop(); });
  spdlog::info("stopped");
}

void define_daemon(Command command) {
  const auto options = std::make_shared<DaemonOptions>();
  add_model_option(command, options->model.path);
  add_socket_option(command, options->socket);
  command.optional_text({"--group", "NAME", "Let this group use the socket too"}, options->group);
  command.optional_text({"--config", "FILE", "A TOML file with the callers' trust weights"},
                        options->config);
  add_context_option(command, options->model);
  add_gang_options(command, options->model, options->generator);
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
