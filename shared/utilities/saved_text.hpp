// Text as editors save it.
#pragma once

#include <string>
#include <string_view>

namespace egang {

// By its byte-order mark.
bool is_utf16(std::string_view bytes);

// Returns UTF-8 with no byte-order mark. CRLF becomes LF, and so does CR in a text that has no LF.
// Throws Error, with `name` in it, if the bytes are no text.
std::string plain_text(std::string text, std::string_view name);

}  // namespace egang
