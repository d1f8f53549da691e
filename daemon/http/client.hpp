#pragma once

#include <string>

#include "daemon/http/message.hpp"

namespace egang {

// Each sends one request, passes on the body as it arrives, and returns when it is whole.

// Throws Error if there is no daemon, or if it goes away.
void request_over_socket(const std::string& socket_path, const HttpRequest& request,
                         const BodySink& sink);

// Also throws Interrupted, once the fd `interrupt` is readable.
void request_over_socket(const std::string& socket_path, const HttpRequest& request,
                         const BodySink& sink, int interrupt);

void request_in_process(HttpHandler& handler, const HttpRequest& request, const BodySink& sink);

}  // namespace egang
