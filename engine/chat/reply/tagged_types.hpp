// In the tagged notation a string has no quotes, so only the schema tells "12" from 12.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "shared/utilities/ordered_json.hpp"

namespace egang {

struct TaggedArgument {
  std::string name;
  std::string text;
  std::optional<std::string> other{};  // as JSON, if the text also reads as a value of another type
};

// A JSON object. Each argument has its other reading, unless the schema wants the string.
std::string typed_arguments(const std::vector<TaggedArgument>& arguments,
                            const OrderedJson& schema);

}  // namespace egang
