#pragma once

#include <string>

#include "engine/chat/reply/cursor.hpp"

namespace egang {

// Reads a call's arguments, and returns them as JSON. `quote` is Gemma's, as the reply has it.
std::string read_arguments(Cursor& cursor, Notation notation, std::string_view quote,
                           const OrderedJson& schema);

}  // namespace egang
