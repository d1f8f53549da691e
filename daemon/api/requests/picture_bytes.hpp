// How much of a body is pictures. Those may make it far larger, and take far less memory for each
// byte, than text.
#pragma once

#include <cstddef>
#include <string_view>

#include "daemon/api/requests/fields.hpp"

namespace egang {

// Before the body is parsed, any long string may be a picture.
size_t bytes_in_long_strings(std::string_view body);
// After that: of the long strings that lie where no picture does.
size_t bytes_in_long_texts(const Fields& fields);

}  // namespace egang
