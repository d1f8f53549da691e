// Puts a request's pictures into its prompt. What is here throws ApiError, naming the field.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "daemon/api/requests/chat_request.hpp"
#include "daemon/pictures/decoding.hpp"
#include "daemon/serving/request.hpp"

namespace egang {

// Before the template: for a model that cannot see, earlier pictures become notes, and one in the
// question is refused.
void settle_pictures(ChatRequest& chat, const ModelInfo& model);

// A picture of which only the header has been read.
struct PlacedPicture {
  std::string field;
  std::string file;
  PictureHeader header;
  PictureLayout layout;
  std::vector<PictureSpan> spans{};  // one for each tile, with no pixels yet
};

// Gives each placeholder in the prompt the tokens of its picture. `order` has their numbers.
std::vector<PlacedPicture> place_pictures(std::vector<GivenPicture> given,
                                          std::span<const uint8_t> order, const ModelInfo& model,
                                          ChatPrompt& prompt);

struct DecodingTools {
  std::function<Reservation(uint64_t bytes)> reserve;  // it may block
  std::function<void(const std::function<void()>& work)> in_turn;
  std::function<void()> check;
};

// Gives the choices of one prompt its pictures, and their tokens the pictures' hashes.
void decode_pictures(std::vector<PlacedPicture> pictures, const ModelInfo& model,
                     const DecodingTools& tools, std::span<Request> choices);

}  // namespace egang
