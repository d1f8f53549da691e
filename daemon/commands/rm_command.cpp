#include <memory>

#include "daemon/commands/commands.hpp"
#include "daemon/commands/daemon_status.hpp"
#include "daemon/commands/terminal.hpp"
#include "daemon/options/model_path.hpp"

namespace egang {

void define_rm(Command command) {
  const auto model = std::make_shared<std::string>();
  command.required_text({"model", "MODEL", "As `egang models` names it"}, *model);
  command.action([model] { print_now(ask_egang_pull("rm", source_of(*model)) + "\n"); });
}

}  // namespace egang
