#pragma once

#include <string>
#include <string_view>

namespace egang {

// Unicode's Normalization Form C of valid UTF-8. A run of more than 256 combining marks, which no
// language has, is normalized in parts of that length.
std::string to_nfc(std::string_view text);

}  // namespace egang
