#include "daemon/http/server.hpp"

#include <fcntl.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/status.hpp>
#include <boost/beast/http/string_body.hpp>
#include <cerrno>
#include <chrono>
#include <cstdio>
#include <tuple>
#include <utility>

#include "daemon/http/unix_socket.hpp"
#include "shared/error.hpp"
#include "shared/unique_fd.hpp"

namespace egang {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;
using Protocol = asio::local::stream_protocol;
using Descriptor = asio::posix::stream_descriptor;
using ErrorCode = boost::system::error_code;

// Bounds what the parser needs to see whole and has no limit of its own: a chunk's head, a trailer.
constexpr size_t kInputBytes = 2 * kMaxHeaderBytes;

// Asio closes what it is given, so it gets a copy.
int duplicate(int fd) {
  UniqueFd copy(::fcntl(fd, F_DUPFD_CLOEXEC, 0));
  if (!copy) {
    throw Error("cannot duplicate a file descriptor: {}", errno_text(errno));
  }
  return copy.release();
}

void report_dropped(const std::exception& failure) {
  fmt::print(stderr, "dropped a connection: {}\n", failure.what());
}

// One client. It lives while an operation of its own is pending, and takes one request at a time.
class Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(Protocol::socket socket, HttpHandler& handler)
      : socket_(std::move(socket)), doorbell_(socket_.get_executor()), handler_(handler) {}

  void start() {
    // This fires when the client has closed both directions. One that has only finished sending
    // still gets its answer. The wait does not keep the connection alive.
    socket_.async_wait(Protocol::socket::wait_error, [weak = weak_from_this()](ErrorCode) {
      if (const auto self = weak.lock()) {
        self->close();
      }
    });
    read_header();
  }

 private:
  using Step = void (Connection::*)();

  // A completion handler that goes on with a step, if all is still well.
  auto then(Step step) {
    return [self = shared_from_this(), step](ErrorCode error, size_t /*bytes*/ = 0) {
      if (!self->socket_.is_open()) {
        return;
      }
      try {
        if (error) {
          self->fail(error);
        } else {
          (*self.*step)();
        }
      } catch (const std::exception& failure) {
        report_dropped(failure);
        self->close();
      }
    };
  }

  void read_header() {
    head_sent_ = false;
    head_only_ = false;
    parser_.emplace();
    parser_->body_limit(kMaxBodyBytes);
    parser_->header_limit(kMaxHeaderBytes);
    http::async_read_header(socket_, input_, *parser_, then(&Connection::on_header));
  }

  void on_header() {
    if (boost::beast::iequals(parser_->get()[http::field::expect], "100-continue")) {
      write("HTTP/1.1 100 Continue\r\n\r\n", &Connection::read_body);
    } else {
      read_body();
    }
  }

  void read_body() { http::async_read(socket_, input_, *parser_, then(&Connection::on_request)); }

  void on_request() {
    http::request<http::string_body> request = parser_->release();
    can_chunk_ = request.version() >= 11;
    keep_alive_ = can_chunk_ && request.keep_alive();
    head_only_ = request.method() == http::verb::head;
    const std::string target(request.target());
    reply_ = handler_.handle({.method = std::string(request.method_string()),
                              .path = target.substr(0, target.find('?')),
                              .body = std::move(request.body()),
                              .caller = peer_of(socket_.native_handle())});
    advance_reply();
  }

  void advance_reply() {
    if (const std::optional<ReplyPart> part = reply_->poll()) {
      send(*part);
      return;
    }
    if (!doorbell_.is_open()) {
      doorbell_.assign(duplicate(reply_->doorbell()));
    }
    doorbell_.async_wait(Descriptor::wait_read, then(&Connection::advance_reply));
  }

  void send(const ReplyPart& part) {
    std::string bytes;
    if (!head_sent_) {
      head_sent_ = true;
      chunked_ = can_chunk_ && !part.last;
      bytes = head_of(part);
    }
    if (chunked_) {
      if (!part.body.empty()) {
        bytes += fmt::format("{:x}\r\n{}\r\n", part.body.size(), part.body);
      }
      bytes += part.last ? "0\r\n\r\n" : "";
    } else if (!head_only_) {
      bytes += part.body;
    }
    write(std::move(bytes), part.last ? &Connection::on_reply_sent : &Connection::advance_reply);
  }

  std::string head_of(const ReplyPart& part) const {
    const std::string reason(http::obsolete_reason(http::int_to_status(part.status)));
    std::string head = fmt::format("HTTP/1.1 {} {}\r\n", part.status, reason);
    head += fmt::format("Content-Type: {}\r\nCache-Control: no-store\r\n", part.content_type);
    if (!part.allow.empty()) {
      head += fmt::format("Allow: {}\r\n", part.allow);
    }
    if (chunked_) {
      head += "Transfer-Encoding: chunked\r\n";
    } else if (part.last) {
      head += fmt::format("Content-Length: {}\r\n", part.body.size());
    }
    return head + (keep_alive_ ? "\r\n" : "Connection: close\r\n\r\n");
  }

  void write(std::string bytes, Step next) {
    output_ = std::move(bytes);
    asio::async_write(socket_, asio::buffer(output_), then(next));
  }

  void on_reply_sent() {
    drop_reply();
    if (keep_alive_) {
      read_header();
      return;
    }
    ErrorCode ignored;
    std::ignore = socket_.shutdown(Protocol::socket::shutdown_send, ignored);
    discard_input();
  }

  // A client that is still sending a refused body would otherwise get a broken pipe, and never
  // read why.
  void discard_input() {
    input_.clear();
    socket_.async_read_some(input_.prepare(kInputBytes), then(&Connection::discard_input));
  }

  void fail(ErrorCode error) {
    const bool bad_http = error.category() == ErrorCode(http::error::bad_method).category();
    if (!bad_http || error == http::error::end_of_stream) {
      close();
      return;
    }
    keep_alive_ = false;
    if (error == http::error::body_limit) {
      send(handler_.refuse(413,
                           fmt::format("the body is over the limit of {} bytes.", kMaxBodyBytes)));
    } else if (error == http::error::header_limit) {
      send(handler_.refuse(
          431, fmt::format("the headers are over the limit of {} bytes.", kMaxHeaderBytes)));
    } else {
      send(
          handler_.refuse(400, fmt::format("the request is not valid HTTP: {}.", error.message())));
    }
  }

  void drop_reply() {
    ErrorCode ignored;
    std::ignore = doorbell_.close(ignored);
    reply_.reset();
  }

  void close() {
    drop_reply();
    ErrorCode ignored;
    std::ignore = socket_.close(ignored);
  }

  Protocol::socket socket_;
  Descriptor doorbell_;
  HttpHandler& handler_;
  boost::beast::flat_buffer input_{kInputBytes};
  std::optional<http::request_parser<http::string_body>> parser_;
  std::unique_ptr<Reply> reply_;
  std::string output_;
  bool can_chunk_ = false;
  bool keep_alive_ = false;
  bool head_only_ = false;
  bool head_sent_ = false;
  bool chunked_ = false;
};

class Acceptor {
 public:
  Acceptor(asio::io_context& io, int listener, HttpHandler& handler)
      : acceptor_(io, Protocol(), duplicate(listener)), pause_(io), handler_(handler) {}

  void accept() {
    acceptor_.async_accept([this](ErrorCode error, Protocol::socket socket) {
      if (!acceptor_.is_open()) {
        return;
      }
      if (error) {
        // Out of file descriptors, most likely. Trying again at once would spin.
        pause_.expires_after(std::chrono::milliseconds(100));
        pause_.async_wait([this](ErrorCode) { accept(); });
        return;
      }
      std::make_shared<Connection>(std::move(socket), handler_)->start();
      accept();
    });
  }

  void close() { acceptor_.close(); }

 private:
  Protocol::acceptor acceptor_;
  asio::steady_timer pause_;
  HttpHandler& handler_;
};

}  // namespace

void serve_http(int listener, HttpHandler& handler, int stop_fd,
                const std::function<void()>& end_work) {
  asio::io_context io(1);
  Acceptor acceptor(io, listener, handler);
  acceptor.accept();
  Descriptor stop(io, duplicate(stop_fd));
  stop.async_wait(Descriptor::wait_read, [&io](ErrorCode) { io.stop(); });
  while (!io.stopped()) {
    try {
      io.run();
    } catch (const std::exception& failure) {
      // It came from inside the parser, and unwinding has destroyed that one connection.
      report_dropped(failure);
    }
  }

  acceptor.close();
  end_work();
  io.restart();
  // A client that never stops sending must not hold up the exit.
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(1);
  while (std::chrono::steady_clock::now() < deadline) {
    if (io.poll_one() == 0) {
      break;
    }
  }
}

}  // namespace egang
