#pragma once

#include "engine/model/model.hpp"

namespace egang {

// Draws a load's progress on one line of stderr, and wipes it when the last copy is destroyed, so
// also before an error is printed. Empty unless stderr is a terminal.
LoadProgress progress_bar();
// The same, after a label of the caller's.
LoadProgress progress_bar(std::string label);

}  // namespace egang
