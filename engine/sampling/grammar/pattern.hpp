// The strings that a schema's `pattern` or `format` asks for.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "engine/sampling/grammar/automaton.hpp"

namespace egang {

// ECMAScript and Python differ on what is a digit, a letter or a space past ASCII, and a client
// may check an answer with either.
enum class Dialects : uint8_t { kBoth, kEither };

// The strings that have a match anywhere in them. Throws TooComplex for a pattern that is too
// large, or that no automaton can follow, such as one that looks ahead.
Automaton pattern_automaton(std::string_view pattern, Dialects dialects = Dialects::kBoth);

// Nothing for a format that we do not know.
std::optional<std::string> pattern_of_format(std::string_view format);

}  // namespace egang
