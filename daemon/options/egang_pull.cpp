#include "daemon/options/egang_pull.hpp"

#include <sys/wait.h>

#include <sstream>

#include "daemon/options/companion.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/progress_bar.hpp"

namespace egang {
namespace {

// Returns what follows the lines of progress.
std::string read_output(const Companion& process, const PullWatch& watch) {
  std::string said;
  while (process.read_more(said, watch.check)) {
    while (watch.on_progress && said.starts_with(kProgressLine) && said.find('\n') != said.npos) {
      std::istringstream line(said.substr(1, said.find('\n')));
      said.erase(0, said.find('\n') + 1);
      PullProgress progress;
      line >> progress.done >> progress.total >> progress.stage >> progress.sha256;
      watch.on_progress(progress);
    }
  }
  return said;
}

}  // namespace

std::string ask_egang_pull(const char* mode, const std::string& model, const std::string& type,
                           Network network, const PullWatch& watch) {
  std::vector<const char*> variables = {watch.on_progress ? "EGANG_PROGRESS_LINES=1"
                                                          : "EGANG_PROGRESS_LINES="};
  if (network == Network::kForbidden) {
    variables.push_back("HF_HUB_OFFLINE=1");
  }
  Companion process({.name = "egang-pull",
                     .job = "fetches and imports models",
                     .arguments = {mode, model, type},
                     .variables = std::move(variables)});
  std::string said = read_output(process, watch);
  const int status = process.await();
  if (said.empty()) {
    throw Error("{} failed, with {}.", process.path(),
                WIFSIGNALED(status) ? fmt::format("signal {}", WTERMSIG(status)) : "no message");
  }
  if (status != 0) {
    throw Error("{}", said);
  }
  return said;
}

}  // namespace egang
