#include "daemon/http/server.hpp"

#include <fcntl.h>

#include <boost/asio/basic_socket_acceptor.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>
#include <list>
#include <utility>

#include "daemon/http/connection.hpp"
#include "daemon/http/tcp_socket.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/unique_fd.hpp"

namespace egang {
namespace {

namespace asio = boost::asio;
using Protocol = asio::generic::stream_protocol;
using Descriptor = asio::posix::stream_descriptor;
using ErrorCode = boost::system::error_code;
using namespace std::chrono_literals;

// Asio closes what it is given, so it gets a copy.
int duplicate_fd(int fd) {
  const int copy = ::fcntl(fd, F_DUPFD_CLOEXEC, 0);
  if (copy < 0) {
    throw Error("cannot duplicate a file descriptor: {}", errno_text(errno));
  }
  return copy;
}

class Acceptor {
 public:
  // Asio only passes the protocol on, so any family will do.
  Acceptor(asio::io_context& io, int listener, ServerState& server)
      : acceptor_(io, Protocol(AF_UNSPEC, 0), duplicate_fd(listener)),
        pause_(io),
        tcp_(is_tcp(listener)),
        server_(server) {}

  void accept() {
    acceptor_.async_accept([this](ErrorCode error, Protocol::socket socket) {
      if (!acceptor_.is_open()) {
        return;
      }
      // Out of file descriptors, most likely. The spare one lets us tell the next client so.
      if (error) {
        pause_.expires_after(std::exchange(spare_, {}) ? 0ms : 20ms);
        pause_.async_wait([this](ErrorCode) { accept(); });
        return;
      }
      const bool may_serve = has_descriptors();
      accept();
      start_connection(std::move(socket), tcp_, may_serve, server_);
    });
  }

  void close() { acceptor_.close(); }

 private:
  // One for the spare, and one to ask who is calling.
  bool has_descriptors() {
    const auto another = [this] {
      return UniqueFd(::fcntl(acceptor_.native_handle(), F_DUPFD_CLOEXEC, 0));
    };
    if (!spare_) {
      spare_ = another();
    }
    return spare_ && another();
  }

  asio::basic_socket_acceptor<Protocol> acceptor_;
  asio::steady_timer pause_;
  UniqueFd spare_{::open("/", O_PATH | O_CLOEXEC)};
  bool tcp_;
  ServerState& server_;
};

class Server {
 public:
  Server(const HttpService& service, HttpHandler& handler)
      : service_(service),
        server_{.handler = handler, .service = service},
        stop_(io_, duplicate_fd(service.stop_fd)) {
    for (const int listener : service.listeners) {
      acceptors_.emplace_back(io_, listener, server_).accept();
    }
    await_stop();
  }

  void run() {
    while (!out_of_time_ && !(server_.draining && server_.busy == 0)) {
      guard([this] { io_.run_one(); });
    }
    for (Acceptor& acceptor : acceptors_) {
      acceptor.close();
    }
    stop_.close();
    service_.end_work();
    // A client that never stops sending must not hold up the exit.
    const auto deadline = std::chrono::steady_clock::now() + 1s;
    for (bool more = true; more && std::chrono::steady_clock::now() < deadline;) {
      guard([this, &more] { more = io_.poll_one() > 0; });
    }
  }

 private:
  // A failure comes from inside the parser, and unwinding has destroyed that one connection.
  static void guard(const auto& step) {
    try {
      step();
    } catch (const std::exception& failure) {
      report_dropped(failure);
    }
  }

  void await_stop() {
    stop_.async_wait(Descriptor::wait_read, [this](ErrorCode error) {
      if (error) {
        return;
      }
      const std::chrono::seconds time = service_.on_stop ? service_.on_stop() : 0s;
      server_.draining = true;
      out_of_time_ = time == 0s;
      drain_.expires_after(time);
      drain_.async_wait([this](ErrorCode cancelled) { out_of_time_ |= !cancelled; });
      await_stop();
    });
  }

  const HttpService& service_;
  ServerState server_;
  asio::io_context io_{1};
  std::list<Acceptor> acceptors_;
  Descriptor stop_;
  asio::steady_timer drain_{io_};
  bool out_of_time_ = false;
};

}  // namespace

void serve_http(const HttpService& service, HttpHandler& handler) {
  Server(service, handler).run();
}

}  // namespace egang
