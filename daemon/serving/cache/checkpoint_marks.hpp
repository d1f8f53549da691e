#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "daemon/serving/request.hpp"
#include "engine/text/tokenizer.hpp"

namespace egang {

// The lengths past `start` at which a later prompt is likely to part from this one, the likeliest
// first. `parted` is where this one parts from an earlier one, and `question_end` is as in
// ChatPrompt.
std::vector<uint32_t> checkpoint_marks(const Request& request, const Tokenizer& tokenizer,
                                       uint32_t start, uint32_t parted);

}  // namespace egang
