// The daemon: a machine's models behind OpenAI's, Anthropic's and Ollama's routes.
#include <fmt/format.h>
#include <spdlog/spdlog.h>
#include <sys/resource.h>

#include <algorithm>
#include <csignal>
#include <future>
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
#include "daemon/options/served_models.hpp"
#include "shared/utilities/accounts.hpp"
#include "shared/utilities/environment.hpp"
#include "shared/utilities/ordered_json.hpp"
#include "shared/utilities/progress_bar.hpp"
#include "shared/utilities/signals.hpp"

namespace egang {
namespace {

using std::chrono::seconds;

constexpr uint64_t kMaxSeconds = 86400;
constexpr uint64_t kMaxMebibytes = uint64_t{1} << 30;
constexpr uint64_t kDefaultDiskCacheBytes = uint64_t{8} << 30;

struct DaemonOptions {
  std::string socket;
  std::optional<std::string> group;
  std::optional<std::string> listen;
  std::optional<std::string> key_file;
  std::optional<std::string> config;
  std::vector<std::string> origins;
  std::vector<std::string> models;
  ModelSettings settings;
  EngineOptions engine;
  ApiPolicy policy;
  std::optional<std::string> disk_cache;
  std::optional<uint64_t> disk_cache_bytes;
  HttpLimits limits;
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

// A model can take long to download, so a place that cannot be had is reported first. Our own
// sockets take connections once the models' headers have been checked.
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

// Each connection needs two, and the usual soft limit is only for programs that use select().
void take_all_descriptors() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &limit);
}

void log_start(Engine& engine, const Listeners& listeners) {
  const std::vector<ModelStatus> models = engine.registry().list();
  spdlog::info(
      "serving {} on {}: {} kernels, a memory budget of {} MiB",
      models.size() == 1 ? models[0].settings->name : fmt::format("{} models", models.size()),
      listeners.describe(), isa_detail(engine.isa()), engine.memory_status().limit >> 20);
  const GangStatus gang = engine.gang_status();
  spdlog::info("lender {}: {}", gang.lend, gang.reason);
  if (const std::string folder = environment("OLLAMA_MODELS");
      !folder.empty() && ::access(folder.c_str(), X_OK) != 0) {
    spdlog::warn("cannot read {}, which OLLAMA_MODELS names: {}", folder, errno_text(errno));
  }
  for (const ModelStatus& model : models) {
    if (!model.failure.empty()) {
      spdlog::warn("cannot serve {}: {}", model.settings->name, model.failure);
    } else if (model.settings->is_kept && !model.may_chat() && !model.is_encoder()) {
      spdlog::warn("{}: {}", model.settings->name,
                   engine.registry().acquire(model.id, [] {})->no_chat_reason());
    }
  }
}

void run_daemon(DaemonOptions options) {
  start_log();
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  take_all_descriptors();
  if (options.disk_cache_bytes && !options.disk_cache) {
    throw UsageError("--disk-cache-size needs --disk-cache.");
  }

  ServedModels served(options.models, options.settings, options.engine, options.config);
  options.policy.trust = served.trust();
  const std::vector<std::string> keys = read_api_keys(options.key_file);
  std::ranges::transform(options.origins, options.origins.begin(), normal_origin);
  Listeners listeners(options, !keys.empty());
  served.add_to(options.engine);
  options.engine.log = [](const std::string& line) { spdlog::info("{}", line); };
  options.engine.progress = progress_bar("loading");
  if (options.disk_cache) {
    options.engine.disk_cache = {*options.disk_cache,
                                 options.disk_cache_bytes.value_or(kDefaultDiskCacheBytes), keys};
  }
  Engine engine(std::move(options.engine));

  const UniqueFd signals = take_signals({SIGINT, SIGTERM});
  MemoryBudget body_allowance(std::max(4 * kMaxBodyBytes, engine.memory_limit().ceiling() / 32));
  Api api(engine, options.policy);
  PromptLog logged(api);
  KeyGate gate(options.log_prompts ? static_cast<HttpHandler&>(logged) : api, keys);
  CorsGate cors(gate, options.origins);

  bool draining = false;
  const auto on_stop = [&] {
    if (read_signal(signals.get()) != SIGTERM || std::exchange(draining, true)) {
      return seconds(0);
    }
    engine.drain();
    spdlog::info("stopping; open requests have {} seconds to finish", options.drain.count());
    return options.drain;
  };
  const HttpService service{.listeners = listeners.open(),
                            .limits = options.limits,
                            .body_allowance = &body_allowance,
                            .budget = &engine.memory_limit().budget(),
                            .stop_fd = signals.get(),
                            .on_stop = on_stop,
                            .end_work = [&api] { api.stop(); }};
  log_start(engine, listeners);
  // The status can be asked for meanwhile. If a load fails, the daemon stops with its error.
  std::future<void> start = std::async(std::launch::async, [&engine] {
    try {
      engine.registry().await_kept();
    } catch (const Error&) {
      ::kill(::getpid(), SIGINT);
      throw;
    }
  });
  serve_http(service, cors);
  start.get();
  spdlog::info("stopped");
}

void add_memory_options(Command command, DaemonOptions& options) {
  command.whole_number(
      {"--memory", "MIB", "The budget (default: what the machine and the cgroup have free)"}, 1,
      kMaxMebibytes, [&](uint64_t size) { options.engine.memory_bytes = size << 20; });
  command.whole_number(
      {"--keep-alive", "SECONDS", "Until an idle on-demand model is unloaded (default: 300)"}, 0,
      INT32_MAX, [&](uint64_t time) { options.engine.keep_alive = seconds(time); });
  command.optional_text(
      {"--disk-cache", "DIR", "Keep prefixes on disk too. Prompts can be recovered from them"},
      options.disk_cache);
  command.whole_number({"--disk-cache-size", "MIB", "The most for that (default: 8192)"}, 1,
                       kMaxMebibytes,
                       [&](uint64_t size) { options.disk_cache_bytes = size << 20; });
}

void add_limit_options(Command command, DaemonOptions& options) {
  command.whole_number({"--parallel", "N", "Running requests for each model (default: 8)"}, 1,
                       kMaxParallel, [&](uint64_t count) { options.engine.parallel = count; });
  command.whole_number(
      {"--cache", "MIB", "For earlier prompts (default: half of the memory budget)"}, 0,
      kMaxMebibytes, [&](uint64_t size) { options.engine.cache_bytes = size << 20; });
  command.flag("--share-cache", "Share a caller's cache, whatever a request's key or user",
               options.policy.shares_cache);
  command.whole_number({"--timeout", "SECONDS", "The most time for a request (default: no limit)"},
                       1, kMaxSeconds,
                       [&](uint64_t time) { options.policy.timeout = seconds(time); });
  command.whole_number({"--max-connections", "N", "Half of them for one user (default: 256)"}, 1,
                       65536, [&](uint64_t count) { options.limits.connections = count; });
  command.whole_number({"--idle-timeout", "SECONDS", "For a silent client (default: 60)"}, 1,
                       kMaxSeconds, [&](uint64_t time) { options.limits.idle = seconds(time); });
  command.whole_number({"--drain", "SECONDS", "For open requests after SIGTERM (default: 30)"}, 0,
                       kMaxSeconds, [&](uint64_t time) { options.drain = seconds(time); });
}

void define_daemon(Command command) {
  const auto options = std::make_shared<DaemonOptions>();
  command.texts({kModelOption.flags, kModelOption.value,
                 "Keep it loaded: a GGUF file, hf:OWNER/REPO[:TYPE], FOLDER[:TYPE] or ollama:NAME. "
                 "Repeatable (default: all of `egang models`, on demand)"},
                options->models);
  add_socket_option(command, options->socket);
  command.optional_text({"--group", "NAME", "Let this group use the socket too"}, options->group);
  command.optional_text({"--listen", "HOST:PORT", "Serve TCP too. Beyond loopback it needs a key"},
                        options->listen);
  command.optional_text(
      {"--api-key-file", "FILE", "Keys for TCP, one to a line; or $EGANG_API_KEY"},
      options->key_file);
  command.texts({"--cors", "ORIGIN", "Let web pages of this origin call the port. Repeatable"},
                options->origins);
  command.flag("--allow-pull", "Let any caller pull and delete models, not only this user and root",
               options->policy.lets_anyone_pull);
  command.optional_text(
      {"--config", "FILE", "A TOML file with models, and the callers' trust weights"},
      options->config);
  add_context_option(command, options->settings);
  add_chat_options(command, options->settings);
  add_picture_options(command, options->settings);
  add_gang_options(command, options->engine);
  add_speculation_options(command, options->settings, options->engine);
  add_memory_options(command, *options);
  add_limit_options(command, *options);
  command.flag("--log-prompts", "Write the body of each request to the log", options->log_prompts);
  command.action([options] { run_daemon(*options); });
}

}  // namespace
}  // namespace egang

int main(int argc, char** argv) {
  return egang::run_program({.name = "egangd",
                             .help = "Serves language models on a Unix socket, on borrowed cores.",
                             .define = egang::define_daemon},
                            argc, argv);
}
