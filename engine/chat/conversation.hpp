// What every route makes of its request.
#pragma once

#include <cstdint>
#include <ctime>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "shared/utilities/ordered_json.hpp"

namespace egang {

constexpr size_t kMaxJsonDepth = 32;
constexpr const char* kTextArgument = "input";

struct ToolCall {
  std::string id{};
  std::string name{};
  std::string arguments{};  // a JSON object

  bool operator==(const ToolCall&) const = default;
};

struct PicturePlace {
  size_t offset;   // in a message's content
  uint8_t number;  // among the conversation's pictures, below 128
};

struct Message {
  std::string role;  // "system", "user", "assistant" or "tool"
  std::string content{};
  std::optional<std::string> thoughts{};
  std::vector<ToolCall> calls{};
  std::optional<std::string> call_id{};  // of the call whose result it is
  std::optional<std::string> name{};
  std::vector<PicturePlace> pictures{};  // in order. An answer has none
};

struct Tool {
  std::string name;
  OrderedJson parameters;  // a schema
  OrderedJson shown;       // what a template gets: {"type": "function", "function": ...}
  // A model knows only functions with one name each. The caller knows this tool by these.
  std::string name_space{};
  std::string own_name = name;
  bool takes_text = false;  // as the one argument kTextArgument
};

struct Conversation {
  // What the prompt leads up to.
  enum class Next : uint8_t { kNewAnswer, kMoreOfTheLast, kNothing };

  std::vector<Message> messages{};
  std::vector<Tool> tools{};
  OrderedJson variables = OrderedJson::object();  // more of them, for the template
  std::optional<std::tm> now{};                   // in place of the clock
  Next next = Next::kNewAnswer;
  // What the template writes for a picture. Empty if there is none.
  std::string_view picture_mark{};
};

}  // namespace egang
