#pragma once

#include "daemon/api/replies/piecewise_text.hpp"
#include "engine/gang/trace.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

// Times are nanoseconds on CLOCK_MONOTONIC, so that other processes can set theirs beside them.
OrderedJson trace_json(const Trace& trace, PiecewiseText& text);

}  // namespace egang
