// What a request on any of the chat routes asks for, and the fields that they read alike.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "daemon/api/requests/fields.hpp"
#include "daemon/serving/models/model_info.hpp"
#include "engine/chat/reply/format.hpp"

namespace egang {

// Where a schema stood in the request.
struct SchemaSource {
  std::string field{};
  bool strict = false;  // a keyword that cannot be enforced is refused
};

// What a reply's `egang` says was not done.
struct Notices {
  std::set<std::string> unenforced{};      // keywords
  std::set<std::string> tools_left_out{};  // the types of those that a provider defines
  std::set<std::string> ignored{};         // fields that Ollama's API would pass over too
  uint32_t pictures_left_out = 0;
};

// As the request has it. It is looked at only if the model can see.
struct GivenPicture {
  std::string field;
  std::string text;     // base64, a data: address, or something else that was meant as a picture
  bool is_low = false;  // in detail
};

struct ChatRequest {
  Conversation conversation{};
  std::string messages_field = "messages";

  std::vector<GivenPicture> pictures{};  // by PicturePlace::number

  std::vector<SchemaSource> tool_sources{};  // one for each tool
  ToolChoice tool_choice{};
  Notices notices{};

  // One of these at most.
  std::optional<OrderedJson> schema{};
  std::optional<std::string> grammar{};
  SchemaSource constraint_source{};

  std::optional<bool> thinks{};
  std::optional<std::string> effort{};
  std::optional<uint32_t> thought_budget{};
  std::optional<ReasoningFormat> reasoning_format{};
};

// Text as a string, or as parts of these types, which are joined by line breaks. Absent, it is
// empty.
std::string read_text(Fields& fields, const char* key,
                      std::initializer_list<std::string_view> types);
// Adds the same to a message. With a chat, the parts may also be pictures, which that gets.
void read_content(Fields& fields, const char* key, std::initializer_list<std::string_view> types,
                  Message& message, ChatRequest* chat);
// A line break comes between two texts, and nothing between a text and a picture.
void add_text(Message& message, std::string_view text);
// Takes `schema` and `strict`, and the fields that describe them.
void read_schema(Fields& holder, bool strict_by_default, ChatRequest& chat);
void read_effort(Fields& fields, const char* key, ChatRequest& chat);
void take_verbosity(Fields& fields);
// `chat_template_kwargs`, every API's switch for thoughts, their format and budget, and whether a
// last message of the assistant's goes on. It needs the messages.
void read_template_fields(Fields& fields, ChatRequest& chat);

}  // namespace egang
