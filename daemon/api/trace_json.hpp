#pragma once

#include "daemon/api/json_text.hpp"
#include "engine/gang/trace.hpp"

namespace egang {

// Times are nanoseconds on CLOCK_MONOTONIC, so that other processes can set theirs beside them.
OrderedJson trace_json(const Trace& trace);

}  // namespace egang
