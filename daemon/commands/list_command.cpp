#include "daemon/commands/commands.hpp"

namespace egang {

void define_list(Command command) {
  define_models(command);
}

}  // namespace egang
