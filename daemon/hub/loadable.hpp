#pragma once

#include "engine/formats/gguf_parts.hpp"

namespace egang {

// Throws Error, naming the cause, unless the model and its tokenizer would load, given the memory.
// The parts may be only headers.
void require_loadable(const GgufParts& parts);

}  // namespace egang
