#pragma once

#include <functional>

#include "daemon/serving/engine.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

// Watches the daemon's CPUs for a second, and says for each tenth of it who had them, as
// docs/api.md describes. It reads the kernel's accounts, so the gang does no work for it. It calls
// `check` between the slices.
OrderedJson watch_cpus(const Engine& engine, const std::function<void()>& check);

}  // namespace egang
