#include "daemon/http/server.hpp"

#include <boost/asio/basic_socket_acceptor.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>
#include <list>
#include <utility>

#include "daemon/http/connection.hpp"
#include "daemon/http/tcp_socket.hpp"

namespace egang {
namespace {

namespace asio = boost::asio;
using Protocol = asio::generic::stream_protocol;
using Descriptor = asio::posix::stream_descriptor;
using ErrorCode = boost::system::error_code;
using namespace std::chrono_literals;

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
      if (error) {
        // Out of file descriptors, most likely. Trying again at once would spin.
        pause_.expires_after(100ms);
        pause_.async_wait([this](ErrorCode) { accept(); });
        return;
      }
      accept();
      start_connection(std::move(socket), tcp_, server_);
    });
  }

  void close() { acceptor_.close(); }

 private:
  asio::basic_socket_acceptor<Protocol> acceptor_;
  asio::steady_timer pause_;
  bool tcp_;
  ServerState& server_;
};

class Server {
 public:
  Server(const HttpService& service, HttpHandler& handler)
      : service_(service),
        server_{.handler = handler, .limits = service.limits},
        stop_(io_, duplicate_fd(service.stop_fd)) {
    server_.aside = &aside_;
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
    aside_.join();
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
  asio::thread_pool aside_{1};
  std::list<Acceptor> acceptors_;
  Descriptor stop_;
  asio::steady_timer drain_{io_};
  bool out_of_time_ = false;
};

}  // namespace

void serve_http(const HttpService& service, HttpHandler& handler) {
  Server(service, handler).run();
}

void serve_http(int listener, HttpHandler& handler, int stop_fd,
                const std::function<void()>& end_work) {
  serve_http({.listeners = {listener}, .stop_fd = stop_fd, .end_work = end_work}, handler);
}

}  // namespace egang
