// Pictures, as the four APIs send them. Everything here throws ApiError, naming the field.
#pragma once

#include <string>

#include "daemon/api/requests/chat_request.hpp"

namespace egang {

// If this part of some content is a picture, it goes at the message's end.
bool read_picture_part(Fields& part, Message& message, ChatRequest& chat);
// Ollama's list. They go before the message's text.
void read_images(Fields& fields, Message& message, ChatRequest& chat);

// The bytes of its file. It takes nothing but base64, bare or in a data: address.
std::string file_of(const GivenPicture& picture);

}  // namespace egang
