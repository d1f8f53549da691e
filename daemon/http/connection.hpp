// One client's connection. Only the server includes this.
#pragma once

#include <boost/asio/generic/stream_protocol.hpp>
#include <boost/asio/thread_pool.hpp>
#include <exception>
#include <map>

#include "daemon/http/server.hpp"

namespace egang {

// What the connections of one server share. It outlives them.
struct ServerState {
  HttpHandler& handler;
  HttpLimits limits;
  boost::asio::thread_pool* aside = nullptr;
  size_t open = 0;
  std::map<uid_t, size_t> open_by_user{};
  size_t busy = 0;  // from a request's arrival until its reply is sent
  bool draining = false;
};

void start_connection(boost::asio::generic::stream_protocol::socket socket, bool tcp,
                      ServerState& server);

// Asio closes what it is given, so it gets a copy. Throws Error if there is none to be had.
int duplicate_fd(int fd);

void report_dropped(const std::exception& failure);

}  // namespace egang
