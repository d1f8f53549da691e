#pragma once

#include <string>

#include "shared/utilities/progress.hpp"

namespace egang {

// Draws on one line of stderr, or of the descriptor $EGANG_PROGRESS_FD, and is empty unless that is
// a terminal. The line is wiped when the last copy is destroyed, so also before an error is
// printed. With $EGANG_PROGRESS_LINES it writes lines to stdout instead, for the parent process:
// kProgressLine, and then the words DONE TOTAL LABEL and, if there is one, DETAIL.
Progress progress_bar(std::string label, const std::string& detail = "");

constexpr char kProgressLine = '\x1e';

}  // namespace egang
