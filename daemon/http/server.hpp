#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "daemon/http/message.hpp"

namespace egang {

constexpr size_t kMaxHeaderBytes = size_t{16} << 10;

struct HttpLimits {
  // One user may have half of them.
  size_t connections = 256;
  // For a whole request to arrive, and for a client to take each part of a reply.
  std::chrono::seconds idle{60};
};

// It owns none of its fds.
struct HttpService {
  std::vector<int> listeners;  // Unix or TCP
  HttpLimits limits{};
  // Bodies count against both. One that is not small waits until it would take no more than half of
  // what is left of the first. They must outlive the handler's work.
  MemoryBudget* body_allowance = nullptr;
  MemoryBudget* budget = nullptr;
  int stop_fd = -1;
  // Called each time that stop_fd is readable. It returns how long open replies may go on.
  std::function<std::chrono::seconds()> on_stop{};
  // Called after that time. It must make every open reply ready to finish.
  std::function<void()> end_work{};
};

// Serves HTTP/1.1 on the calling thread until it is stopped. At the end it sends what it can
// without waiting.
void serve_http(const HttpService& service, HttpHandler& handler);

}  // namespace egang
