// Reads a grammar in GBNF, llama.cpp's notation.
#pragma once

#include <cstddef>
#include <string_view>

#include "engine/sampling/grammar/rules.hpp"

namespace egang {

constexpr size_t kMaxGbnfBytes = size_t{1} << 20;

// Returns the rule `root`. Throws Error with the line and the cause.
Rule gbnf_rules(Rules& rules, std::string_view text);

}  // namespace egang
