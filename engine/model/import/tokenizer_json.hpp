// What the readers of tokenizer.json's parts share.
#pragma once

#include <nlohmann/json.hpp>
#include <string_view>

#include "engine/formats/json_file.hpp"
#include "shared/utilities/error.hpp"

namespace egang {

[[noreturn]] inline void refuse_part(std::string_view part, const nlohmann::json& value) {
  throw Error("the model cannot be imported: the {} in tokenizer.json is not supported: {:.200}",
              part, value.dump(-1, ' ', true));
}

// A stage of the tokenizer is one step, a sequence of them, or null.
inline nlohmann::json steps_of(const nlohmann::json& stage, const char* list) {
  if (field_of(stage, "type") == "Sequence") {
    return stage.at(list);
  }
  return stage.is_null() ? nlohmann::json::array() : nlohmann::json::array({stage});
}

inline bool is_a(const nlohmann::json& step, const char* type) {
  return field_of(step, "type") == type;
}

}  // namespace egang
