#include "daemon/options/model_path.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <filesystem>
#include <vector>

#include "daemon/options/text_file.hpp"
#include "engine/formats/gguf_parts.hpp"
#include "shared/utilities/ascii.hpp"
#include "shared/utilities/companion_path.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/ordered_json.hpp"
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

// It never copies the daemon's page tables, as fork would.
pid_t spawn(std::vector<const char*> arguments, UniqueFd output, Network network) {
  std::vector<const char*> variables;
  // Of two with one name, the first counts.
  if (network == Network::kForbidden) {
    variables.push_back("HF_HUB_OFFLINE=1");
  }
  for (char** variable = environ; *variable != nullptr; ++variable) {
    variables.push_back(*variable);
  }
  variables.push_back(nullptr);
  arguments.push_back(nullptr);

  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_adddup2(&actions, output.get(), STDOUT_FILENO);
  pid_t child = 0;
  const int error =
      ::posix_spawn(&child, arguments[0], &actions, nullptr, const_cast<char**>(arguments.data()),
                    const_cast<char**>(variables.data()));
  ::posix_spawn_file_actions_destroy(&actions);
  if (error != 0) {
    throw Error("cannot start {}: {}", arguments[0], errno_text(error));
  }
  return child;
}

}  // namespace

std::string ask_egang_pull(const char* mode, const std::string& model, const std::string& type,
                           Network network) {
  const std::string program = companion_path("egang-pull", "fetches and imports models");
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) {
    throw Error("cannot start {}: {}", program, errno_text(errno));
  }
  const UniqueFd reader(ends[0]);
  const pid_t child =
      spawn({program.c_str(), mode, model.c_str(), type.c_str()}, UniqueFd(ends[1]), network);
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

std::vector<StoredModel> stored_models() {
  std::vector<StoredModel> models;
  for (const OrderedJson& row : OrderedJson::parse(ask_egang_pull("models"))) {
    if (row.at("problem").is_null()) {
      const std::string source = row.at("name");
      const std::string path = row.at("path").is_string() ? row.at("path").get<std::string>() : "";
      models.push_back({source,
                        source.starts_with(kOllamaScheme) ? source.substr(kOllamaScheme.size())
                                                          : model_name_of(path),
                        path});
    }
  }
  return models;
}

bool may_be_short_name(const std::string& model) {
  std::error_code ignored;
  return !model.empty() && !model.starts_with('/') && !model.starts_with('.') &&
         !model.starts_with("hf:") && !model.starts_with(kOllamaScheme) &&
         !model.ends_with(".gguf") && !fs::exists(model.substr(0, model.rfind(':')), ignored) &&
         !fs::exists(model, ignored);
}

std::string full_name(const std::string& model) {
  if (may_be_short_name(model)) {
    for (const StoredModel& stored : stored_models()) {
      if (stored.name == model) {
        return stored.source;
      }
    }
  }
  return model;
}

std::string model_path(const std::string& model, const std::string& type, Network network) {
  if (!is_plain_file(model)) {
    return ask_egang_pull("cached", model, type, network);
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
