#include <unistd.h>

#include <cerrno>
#include <vector>

#include "daemon/commands/commands.hpp"
#include "shared/utilities/companion_path.hpp"

namespace egang {

void define_serve(Command command) {
  command.pass_on([](const std::vector<std::string>& given) {
    const std::string program = companion_path("egangd", "is the daemon");
    std::vector<const char*> arguments = {program.c_str()};
    for (const std::string& argument : given) {
      arguments.push_back(argument.c_str());
    }
    arguments.push_back(nullptr);
    ::execv(program.c_str(), const_cast<char**>(arguments.data()));
    throw Error("cannot start {}: {}", program, errno_text(errno));
  });
}

}  // namespace egang
