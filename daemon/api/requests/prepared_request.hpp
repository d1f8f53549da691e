// All that a request comes to. What is here throws ApiError, naming the field.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "daemon/api/requests/picture_prompt.hpp"
#include "daemon/serving/request.hpp"

namespace egang {

constexpr uint32_t kMaxChoices = 64;  // prompts times `n`

struct PreparedRequest {
  std::vector<Request> choices{};
  uint32_t choices_per_prompt = 1;

  // If there is a grammar: builds it, and gives each choice a matcher. It is left until all
  // else is known to be right, since it can take seconds.
  std::function<void(PreparedRequest&)> constrain{};
  // They too are decoded only then.
  std::vector<PlacedPicture> pictures{};
  Notices notices{};
  bool has_tools = false;
};

struct EncodedChat {
  MarkedText text;  // the template's, with one mark for each picture
  ChatPrompt prompt;
  std::vector<PlacedPicture> pictures;
};

// The template's text. `pictures` is as in ChatTemplate::render().
MarkedText render_chat(ChatRequest& chat, const ModelInfo& model,
                       std::vector<uint8_t>* pictures = nullptr);
// It takes the chat's pictures.
EncodedChat encode_chat(ChatRequest& chat, const ModelInfo& model);
// Fills in the prompt and what the reply may hold. The prepared has no choices yet.
PreparedRequest prepare_chat(ChatRequest chat, const ModelInfo& model, Request& request);
// The same for a raw prompt, of whose chat only the schema or the grammar counts.
PreparedRequest prepare_text(const ChatRequest& chat, const ModelInfo& model, Request& request);

// Fills in the prompt that asks for the text between two others. `field` is blamed if the model
// cannot do that.
void prepare_infill(std::string_view prefix, std::string_view suffix,
                    std::span<const InfillFile> others, const std::string& field,
                    const ModelInfo& model, Request& request);

// Returns the room that the prompt leaves, which is `answer` at least.
uint32_t require_room(size_t prompt, size_t answer, const std::string& field,
                      const ModelInfo& model);
// Adds so many choices for its prompt, which share one prefill and count their seeds up.
void add_choices(PreparedRequest& prepared, Request request, uint32_t count,
                 const std::string& field, const ModelInfo& model);

}  // namespace egang
