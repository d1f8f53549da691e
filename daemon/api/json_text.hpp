#pragma once

#include <nlohmann/json.hpp>
#include <string>

namespace egang {

// It keeps fields in the order in which they were added, for the people who read them.
using OrderedJson = nlohmann::ordered_json;

// Bytes that are not UTF-8, in a file's name for example, become U+FFFD.
inline std::string json_text(const OrderedJson& value) {
  return value.dump(-1, ' ', false, OrderedJson::error_handler_t::replace);
}

inline OrderedJson text_or_null(std::string_view text) {
  return text.empty() ? OrderedJson() : OrderedJson(text);
}

}  // namespace egang
