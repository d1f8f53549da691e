#pragma once

#include <string>

#include "daemon/http/message.hpp"

namespace egang {

// Both send one request, pass on the body as it arrives, and return when it is whole.

// Throws Error if there is no daemon, or if it goes away.
void request_over_socket(const std::string& socket_path, const HttpRequest& request,
                         const BodySink& sink);

void request_in_process(HttpHandler& handler, const HttpRequest& request, const BodySink& sink);

}  // namespace egang
