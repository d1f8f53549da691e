#include <filesystem>
#include <memory>

#include "daemon/commands/commands.hpp"
#include "daemon/commands/daemon_status.hpp"
#include "daemon/commands/terminal.hpp"
#include "daemon/options/model_path.hpp"
#include "shared/utilities/error.hpp"

namespace egang {

void define_pull(Command command) {
  struct PullOptions {
    std::string model;
    std::string type;
    bool cached = false;
  };
  const auto options = std::make_shared<PullOptions>();
  command.required_text(
      {"model", "MODEL", "hf:OWNER/REPO[@REVISION][:TYPE], its address, or FOLDER[:TYPE]"},
      options->model);
  command.text({"--quantize", "TYPE", "Q8_0, Q4_0 or Q4_K_M, as with :TYPE"}, options->type);
  command.flag("--cached", "Do not ask the hub about a model that is in the cache",
               options->cached);
  command.action([options] {
    const std::string model = source_of(options->model);
    const std::string path =
        options->cached ? model_path(model, options->type) : pull_model(model, options->type);
    if (std::error_code ignored; !std::filesystem::exists(path, ignored)) {
      throw Error("{} is neither hf:OWNER/REPO[/FILE] nor a file or folder.", path);
    }
    print_now(path + "\n");
  });
}

}  // namespace egang
