#include "daemon/options/egang_pull.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <sstream>
#include <vector>

#include "shared/utilities/companion_path.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/progress_bar.hpp"
#include "shared/utilities/unique_fd.hpp"

namespace egang {
namespace {

// It is killed unless it has been awaited.
class PullProcess {
 public:
  // It never copies the daemon's page tables, as fork would.
  PullProcess(std::vector<const char*> arguments, std::vector<const char*> variables,
              UniqueFd output) {
    // Of two with one name, the first counts.
    for (char** variable = environ; *variable != nullptr; ++variable) {
      variables.push_back(*variable);
    }
    variables.push_back(nullptr);
    arguments.push_back(nullptr);

    posix_spawn_file_actions_t actions;
    ::posix_spawn_file_actions_init(&actions);
    ::posix_spawn_file_actions_adddup2(&actions, output.get(), STDOUT_FILENO);
    const int error =
        ::posix_spawn(&id_, arguments[0], &actions, nullptr, const_cast<char**>(arguments.data()),
                      const_cast<char**>(variables.data()));
    ::posix_spawn_file_actions_destroy(&actions);
    if (error != 0) {
      throw Error("cannot start {}: {}", arguments[0], errno_text(error));
    }
  }
  PullProcess(const PullProcess&) = delete;
  PullProcess& operator=(const PullProcess&) = delete;

  ~PullProcess() {
    if (id_ != 0) {
      ::kill(id_, SIGKILL);
      await();
    }
  }

  int await() {
    int status = 0;
    TEMP_FAILURE_RETRY(::waitpid(id_, &status, 0));
    id_ = 0;
    return status;
  }

 private:
  pid_t id_ = 0;
};

// Returns what follows the lines of progress.
std::string read_output(int fd, const PullWatch& watch) {
  constexpr int kMillisecondsBetweenChecks = 50;
  std::string said;
  std::array<char, 4096> buffer{};
  while (true) {
    if (watch.check) {
      watch.check();
      if (pollfd input{fd, POLLIN, 0}; ::poll(&input, 1, kMillisecondsBetweenChecks) <= 0) {
        continue;
      }
    }
    const ssize_t count = TEMP_FAILURE_RETRY(::read(fd, buffer.data(), buffer.size()));
    if (count <= 0) {
      return said;
    }
    said.append(buffer.data(), count);
    while (watch.on_progress && said.starts_with(kProgressLine) && said.find('\n') != said.npos) {
      std::istringstream line(said.substr(1, said.find('\n')));
      said.erase(0, said.find('\n') + 1);
      PullProgress progress;
      line >> progress.done >> progress.total >> progress.stage >> progress.sha256;
      watch.on_progress(progress);
    }
  }
}

}  // namespace

std::string ask_egang_pull(const char* mode, const std::string& model, const std::string& type,
                           Network network, const PullWatch& watch) {
  const std::string program = companion_path("egang-pull", "fetches and imports models");
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) {
    throw Error("cannot start {}: {}", program, errno_text(errno));
  }
  const UniqueFd reader(ends[0]);
  std::vector<const char*> variables = {watch.on_progress ? "EGANG_PROGRESS_LINES=1"
                                                          : "EGANG_PROGRESS_LINES="};
  if (network == Network::kForbidden) {
    variables.push_back("HF_HUB_OFFLINE=1");
  }
  PullProcess process({program.c_str(), mode, model.c_str(), type.c_str()}, std::move(variables),
                      UniqueFd(ends[1]));
  std::string said = read_output(reader.get(), watch);
  const int status = process.await();
  if (said.empty()) {
    throw Error("{} failed, with {}.", program,
                WIFSIGNALED(status) ? fmt::format("signal {}", WTERMSIG(status)) : "no message");
  }
  if (status != 0) {
    throw Error("{}", said);
  }
  return said;
}

}  // namespace egang
