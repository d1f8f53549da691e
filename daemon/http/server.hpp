#pragma once

#include <cstddef>
#include <functional>

#include "daemon/http/message.hpp"

namespace egang {

constexpr size_t kMaxBodyBytes = size_t{4} << 20;
constexpr size_t kMaxHeaderBytes = size_t{16} << 10;

// Serves HTTP/1.1 on a listening Unix socket, on the calling thread, until stop_fd is readable.
// Then it calls end_work(), which must make every open reply ready to finish, sends what it can
// without waiting, and returns. It owns neither fd.
void serve_http(int listener, HttpHandler& handler, int stop_fd,
                const std::function<void()>& end_work);

}  // namespace egang
