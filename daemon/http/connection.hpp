// One client's connection. Only the server includes this.
#pragma once

#include <boost/asio/generic/stream_protocol.hpp>
#include <exception>

#include "daemon/http/connection_places.hpp"
#include "daemon/http/server.hpp"

namespace egang {

// What the connections of one server share. It outlives them.
struct ServerState {
  HttpHandler& handler;
  const HttpService& service;
  ConnectionPlaces places{service.limits.connections};
  size_t busy = 0;  // from a request's arrival until its reply is sent
  bool draining = false;
};

// Without descriptors to serve it, the client is only told so.
void start_connection(boost::asio::generic::stream_protocol::socket socket, bool tcp,
                      bool has_descriptors, ServerState& server);

void report_dropped(const std::exception& failure);

}  // namespace egang
