#include "daemon/options/model_path.hpp"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <filesystem>

#include "daemon/options/text_file.hpp"
#include "shared/utilities/ascii.hpp"
#include "shared/utilities/companion_path.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/unique_fd.hpp"

namespace egang {
namespace {

namespace fs = std::filesystem;

// Whether it can only be meant as the path of a GGUF file.
bool is_plain_file(const std::string& model) {
  std::error_code ignored;
  if (model.ends_with(".safetensors") || fs::is_directory(model, ignored)) {
    return false;
  }
  const std::string first = to_lower(model.substr(0, model.find('/')));
  const bool is_name =
      first.find(':') != std::string::npos || first == "hf.co" || first.ends_with("huggingface.co");
  return fs::exists(model, ignored) ||
         !(is_name || fs::exists(model.substr(0, model.rfind(':')), ignored));
}

// A model card shows OWNER/REPO, with no prefix.
void refuse_bare_repository(const std::string& model) {
  std::error_code ignored;
  const auto slashes = std::ranges::count(model, '/');
  if (slashes == (model.ends_with(".gguf") ? 2 : 1) && !model.starts_with('/') &&
      !fs::exists(model.substr(0, model.find('/')), ignored)) {
    throw Error("there is no file {0}. For the model on the hub, write hf:{0}", model);
  }
}

}  // namespace

std::string ask_egang_pull(const char* mode, const std::string& model, const std::string& type) {
  const std::string program = companion_path("egang-pull", "fetches and imports models");
  std::array<int, 2> ends{};
  const pid_t child = ::pipe2(ends.data(), O_CLOEXEC) == 0 ? ::fork() : -1;
  if (child < 0) {
    throw Error("cannot start {}: {}", program, errno_text(errno));
  }
  if (child == 0) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    ::dup2(ends[1], STDOUT_FILENO);
    ::execl(program.c_str(), program.c_str(), mode, model.c_str(), type.c_str(), nullptr);
    ::_exit(1);
  }
  const UniqueFd reader(ends[0]);
  ::close(ends[1]);
  std::string said = read_all(reader.get(), program);
  int status = 0;
  TEMP_FAILURE_RETRY(::waitpid(child, &status, 0));
  if (said.empty()) {
    throw Error("{} failed, with {}.", program,
                WIFSIGNALED(status) ? fmt::format("signal {}", WTERMSIG(status)) : "no message");
  }
  if (status != 0) {
    throw Error("{}", said);
  }
  return said;
}

std::string model_path(const std::string& model, const std::string& type) {
  if (!is_plain_file(model)) {
    return ask_egang_pull("cached", model, type);
  }
  refuse_bare_repository(model);
  return type.empty() ? model : pull_model(model, type);
}

std::string pull_model(const std::string& model, const std::string& type) {
  if (is_plain_file(model)) {
    refuse_bare_repository(model);
    throw Error("{} is neither hf:OWNER/REPO[/FILE] nor a folder of safetensors.", model);
  }
  return ask_egang_pull("fresh", model, type);
}

}  // namespace egang
