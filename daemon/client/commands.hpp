#pragma once

#include "shared/command_line.hpp"

namespace egang {

#define EGANG_COMMAND(name, help) void define_##name(Command command);
#include "daemon/client/commands.def"
#undef EGANG_COMMAND

}  // namespace egang
