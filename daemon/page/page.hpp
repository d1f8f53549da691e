#pragma once

#include <optional>

#include "daemon/http/message.hpp"

namespace egang {

// The answer to a request for the page at /, or for one of its files. Nothing for any other.
std::optional<ReplyPart> page_file_for(const HttpRequest& request);

}  // namespace egang
