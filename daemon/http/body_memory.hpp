// How the bodies that are being read share the memory that they are allowed.
#pragma once

#include "daemon/http/server.hpp"

namespace egang {

// Whether reading may begin.
bool has_room_for_body(const HttpService& service, uint64_t bytes);

// From now on the request's body counts as so large.
void count_body(const HttpService& service, uint64_t bytes, HttpRequest& request);

bool are_bodies_over_allowance(const HttpService& service);

}  // namespace egang
