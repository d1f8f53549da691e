#include "daemon/options/companion.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>

#include <array>
#include <cerrno>
#include <csignal>

#include "shared/utilities/companion_path.hpp"

namespace egang {

// It never copies the daemon's page tables, as fork would.
Companion::Companion(Options options) : path_(companion_path(options.name, options.job)) {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) {
    throw Error("cannot start {}: {}", path_, errno_text(errno));
  }
  output_ = UniqueFd(ends[0]);
  const UniqueFd writer(ends[1]);

  std::vector<char*> arguments = {path_.data()};
  for (std::string& argument : options.arguments) {
    arguments.push_back(argument.data());
  }
  arguments.push_back(nullptr);
  // Of two with one name, the first counts.
  for (char** variable = environ; options.inherits_variables && *variable != nullptr; ++variable) {
    options.variables.push_back(*variable);
  }
  options.variables.push_back(nullptr);

  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_adddup2(&actions, writer.get(), STDOUT_FILENO);
  if (options.input >= 0) {
    ::posix_spawn_file_actions_adddup2(&actions, options.input, STDIN_FILENO);
  }
  const int error = ::posix_spawn(&id_, path_.c_str(), &actions, nullptr, arguments.data(),
                                  const_cast<char**>(options.variables.data()));
  ::posix_spawn_file_actions_destroy(&actions);
  if (error != 0) {
    throw Error("cannot start {}: {}", path_, errno_text(error));
  }
}

Companion::~Companion() {
  if (id_ != 0) {
    ::kill(id_, SIGKILL);
    await();
  }
}

bool Companion::read_more(std::string& said, const std::function<void()>& check) const {
  constexpr int kMillisecondsBetweenChecks = 50;
  for (pollfd input{output_.get(), POLLIN, 0}; check && input.revents == 0;) {
    check();
    ::poll(&input, 1, kMillisecondsBetweenChecks);
  }
  std::array<char, size_t{1} << 16> buffer;
  const ssize_t count = TEMP_FAILURE_RETRY(::read(output_.get(), buffer.data(), buffer.size()));
  said.append(buffer.data(), std::max<ssize_t>(count, 0));
  return count > 0;
}

int Companion::await() {
  int status = 0;
  TEMP_FAILURE_RETRY(::waitpid(id_, &status, 0));
  id_ = 0;
  return status;
}

}  // namespace egang
