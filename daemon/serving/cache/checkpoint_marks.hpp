#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "engine/text/tokenizer.hpp"

namespace egang {

// The lengths past `start` at which a later prompt is likely to part from this one, the likeliest
// first. `parted` is where this one parts from an earlier one, and `question_end` is as in
// ChatPrompt.
std::vector<uint32_t> checkpoint_marks(std::span<const Token> prompt, const Tokenizer& tokenizer,
                                       uint32_t start, uint32_t parted, uint32_t question_end);

}  // namespace egang
