#include "daemon/http/connection.hpp"

#include <fcntl.h>
#include <poll.h>

#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/status.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/url/parse.hpp>
#include <cerrno>
#include <chrono>
#include <cstdio>
#include <tuple>
#include <utility>

#include "daemon/http/tcp_socket.hpp"
#include "daemon/http/unix_socket.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/unique_fd.hpp"

namespace egang {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;
using Protocol = asio::generic::stream_protocol;
using Descriptor = asio::posix::stream_descriptor;
using ErrorCode = boost::system::error_code;

// Bounds what the parser needs to see whole and has no limit of its own: a chunk's head, a trailer.
constexpr size_t kInputBytes = 2 * kMaxHeaderBytes;

// How long a refused client has to stop sending.
constexpr std::chrono::seconds kLinger{2};

// Proxies and clients give up on a stream that is silent for long.
constexpr std::chrono::seconds kHeartbeat{3};

// A target may also be a whole URL. Clients send queries that are not valid, and we read none.
std::string path_of(std::string_view target) {
  const std::string path(target.substr(0, target.find('?')));
  const auto url = path.starts_with('/') ? boost::urls::parse_origin_form(path)
                                         : boost::urls::parse_absolute_uri(path);
  return url ? url->path() : path;
}

// One client. It lives while an operation of its own is pending, and takes one request at a time.
class Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(Protocol::socket socket, bool tcp, ServerState& server)
      : socket_(std::move(socket)),
        notifier_(socket_.get_executor()),
        patience_(socket_.get_executor()),
        heartbeat_(socket_.get_executor()),
        server_(server),
        tcp_(tcp),
        user_(tcp ? tcp_peer_of(socket_.native_handle()) : peer_of(socket_.native_handle())) {
    ++server_.open;
    if (user_) {
      ++server_.open_by_user[*user_];
    }
  }
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;

  ~Connection() {
    set_busy(false);
    --server_.open;
    if (user_ && --server_.open_by_user[*user_] == 0) {
      server_.open_by_user.erase(*user_);
    }
  }

  void start() {
    watch_for_hang_up();
    const size_t limit = server_.limits.connections;
    const size_t limit_of_user = (limit + 1) / 2;
    if (server_.open > limit || (user_ && server_.open_by_user[*user_] > limit_of_user)) {
      refuse(503,
             fmt::format("there are too many connections. The limit is {}, and {} for one user.",
                         limit, limit_of_user));
    } else {
      read_header();
    }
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

  // A completion handler that does not keep the connection alive.
  std::function<void(ErrorCode)> if_alive(Step step) {
    return [weak = weak_from_this(), step](ErrorCode error) {
      if (const auto self = weak.lock(); self && error != asio::error::operation_aborted) {
        self->then(step)({});
      }
    };
  }

  void allow(std::chrono::seconds time) {
    patience_.expires_after(time);
    patience_.async_wait(if_alive(&Connection::on_patience_over));
  }

  void on_patience_over() {
    if (patience_.expiry() > std::chrono::steady_clock::now()) {
      return;
    }
    if (!head_sent_ && (parser_->got_some() || input_.size() > 0)) {
      // Makes the pending read fail, which then says why.
      timed_out_ = true;
      ErrorCode ignored;
      std::ignore = socket_.cancel(ignored);
      allow(kLinger);
      head_sent_ = true;
    } else {
      close();
    }
  }

  void set_busy(bool busy) {
    server_.busy += static_cast<size_t>(busy) - static_cast<size_t>(std::exchange(busy_, busy));
  }

  // This fires when the client has closed both directions. On a Unix socket, one that has only
  // finished sending still gets its answer.
  void watch_for_hang_up() {
    socket_.async_wait(Protocol::socket::wait_error, if_alive(&Connection::on_hang_up));
  }

  // Asio reuses a closed socket's record, so the event can be that of an earlier client.
  void on_hang_up() {
    pollfd state{.fd = socket_.native_handle(), .events = 0, .revents = 0};
    if (::poll(&state, 1, 0) > 0) {
      close();
    } else {
      watch_for_hang_up();
    }
  }

  // TCP cannot tell a client that has left from one that has only finished sending. As in other
  // servers, both count as gone.
  void watch_for_end() {
    if (tcp_ && !std::exchange(watching_, true)) {
      socket_.async_wait(Protocol::socket::wait_read, if_alive(&Connection::on_readable));
    }
  }

  void on_readable() {
    watching_ = false;
    if (!reply_) {
      return;
    }
    char byte = 0;
    const ssize_t count = ::recv(socket_.native_handle(), &byte, 1, MSG_PEEK | MSG_DONTWAIT);
    if (count < 0 && errno == EAGAIN) {
      watch_for_end();
    } else if (count <= 0) {
      close();
    }
  }

  void read_header() {
    allow(server_.limits.idle);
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

  HttpRequest describe(const http::request_header<>& header) const {
    const auto origin = header.find(http::field::origin);
    return {.method = std::string(header.method_string()),
            .path = path_of(std::string(header.target())),
            .caller = user_,
            .over_tcp = tcp_,
            .host = std::string(header[http::field::host]),
            .wants_anthropics = header.count("Anthropic-Version") > 0,
            .authorization = std::string(header[http::field::authorization]),
            .api_key = std::string(header["X-Api-Key"]),
            .origin =
                origin != header.end() ? std::optional(std::string(origin->value())) : std::nullopt,
            .asked_headers = std::string(header[http::field::access_control_request_headers])};
  }

  void on_request() {
    http::request<http::string_body> request = parser_->release();
    can_chunk_ = request.version() >= 11;
    keep_alive_ = can_chunk_ && request.keep_alive();
    head_only_ = request.method() == http::verb::head;
    patience_.expires_at(std::chrono::steady_clock::time_point::max());
    // The time may have run out just as the request became whole.
    head_sent_ = false;
    timed_out_ = false;
    set_busy(true);
    request_ = describe(request);
    request_.body = std::move(request.body());
    if (request_.body.size() > server_.limits.inline_body_bytes) {
      handle_aside();
    } else {
      made_ = server_.handler.handle(std::exchange(request_, {}));
      on_reply_made();
    }
  }

  // The last reference goes back with the reply, so a connection always ends on its own thread.
  void handle_aside() {
    asio::post(*server_.aside, [this, home = socket_.get_executor(),
                                next = then(&Connection::on_reply_made)]() mutable {
      try {
        made_ = server_.handler.handle(std::exchange(request_, {}));
      } catch (const std::exception& failure) {
        report_dropped(failure);
      }
      asio::post(home, [go_on = std::move(next)] { go_on({}); });
    });
  }

  void on_reply_made() {
    reply_ = std::move(made_);
    if (!reply_) {
      close();
      return;
    }
    watch_for_end();
    advance_reply();
  }

  void advance_reply() {
    if (const std::optional<ReplyPart> part = reply_->poll()) {
      send(*part);
      return;
    }
    patience_.expires_at(std::chrono::steady_clock::time_point::max());
    if (streams_ && !std::exchange(beating_, true)) {
      heartbeat_.async_wait(if_alive(&Connection::on_heartbeat));
    }
    if (!notifier_.is_open()) {
      notifier_.assign(duplicate_fd(reply_->notifier()));
    }
    notifier_.async_wait(Descriptor::wait_read,
                         [next = then(&Connection::on_woken)](ErrorCode error) {
                           next(error == asio::error::operation_aborted ? ErrorCode() : error);
                         });
  }

  void on_woken() {
    if (streams_ && heartbeat_.expiry() <= std::chrono::steady_clock::now()) {
      send({.body = reply_->heartbeat(), .last = false});
    } else {
      advance_reply();
    }
  }

  // Ends the wait for the notifier, if that is what the connection is doing.
  void on_heartbeat() {
    ErrorCode ignored;
    std::ignore = notifier_.cancel(ignored);
  }

  void send(const ReplyPart& part) {
    std::string bytes;
    if (!head_sent_) {
      head_sent_ = true;
      chunked_ = can_chunk_ && !part.last;
      keep_alive_ = keep_alive_ && !server_.draining;
      streams_ = part.content_type == kEventStream;
      bytes = head_of(part);
    }
    if (streams_) {
      heartbeat_.expires_after(kHeartbeat);
      beating_ = false;
    }
    if (chunked_) {
      if (!part.body.empty()) {
        bytes += fmt::format("{:x}\r\n{}\r\n", part.body.size(), part.body);
      }
      bytes += part.last ? "0\r\n\r\n" : "";
    } else if (!head_only_) {
      bytes += part.body;
    }
    allow(server_.limits.idle);
    write(std::move(bytes), part.last ? &Connection::on_reply_sent : &Connection::advance_reply);
  }

  std::string head_of(const ReplyPart& part) const {
    const std::string reason(http::obsolete_reason(http::int_to_status(part.status)));
    std::string head = fmt::format("HTTP/1.1 {} {}\r\n", part.status, reason);
    head += fmt::format("Content-Type: {}\r\nCache-Control: no-store\r\n", part.content_type);
    head += part.headers;
    if (part.status == 401) {
      head += "WWW-Authenticate: Bearer\r\n";
    } else if (part.status == 503) {
      head += "Retry-After: 1\r\n";
    } else if (part.status == 504) {
      // OpenAI's clients would otherwise try twice more, far past the caller's timeout.
      head += "X-Should-Retry: false\r\n";
    }
    if (chunked_) {
      head += "Transfer-Encoding: chunked\r\n";
    } else if (part.last && part.status != 204) {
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
    allow(kLinger);
    discard_input();
  }

  // A client that is still sending a refused body would otherwise get a broken pipe, and never
  // read why.
  void discard_input() {
    input_.clear();
    socket_.async_read_some(input_.prepare(kInputBytes), then(&Connection::discard_input));
  }

  void refuse(unsigned status, std::string_view message) {
    keep_alive_ = false;
    const HttpRequest begun = parser_ ? describe(parser_->get()) : HttpRequest{.caller = user_};
    send(server_.handler.refuse(begun, {status, std::string(message)}));
  }

  void fail(ErrorCode error) {
    if (std::exchange(timed_out_, false)) {
      head_sent_ = false;
      refuse(408, fmt::format("the request was not whole within the limit of {} seconds.",
                              server_.limits.idle.count()));
      return;
    }
    const bool bad_http = error.category() == ErrorCode(http::error::bad_method).category();
    if (!bad_http || error == http::error::end_of_stream) {
      close();
      return;
    }
    if (error == http::error::body_limit) {
      refuse(413, fmt::format("the body is over the limit of {} bytes.", kMaxBodyBytes));
    } else if (error == http::error::header_limit) {
      refuse(431, fmt::format("the headers are over the limit of {} bytes.", kMaxHeaderBytes));
    } else {
      refuse(400, fmt::format("the request is not valid HTTP: {}.", error.message()));
    }
  }

  void drop_reply() {
    ErrorCode ignored;
    std::ignore = notifier_.close(ignored);
    reply_.reset();
    streams_ = false;
    set_busy(false);
  }

  void close() {
    drop_reply();
    ErrorCode ignored;
    std::ignore = socket_.close(ignored);
  }

  Protocol::socket socket_;
  Descriptor notifier_;
  asio::steady_timer patience_;
  asio::steady_timer heartbeat_;
  ServerState& server_;
  bool tcp_;
  std::optional<uid_t> user_;
  boost::beast::flat_buffer input_{kInputBytes};
  std::optional<http::request_parser<http::string_body>> parser_;
  // These two belong to the thread that runs the handler, while it does.
  HttpRequest request_;
  std::unique_ptr<Reply> made_;
  std::unique_ptr<Reply> reply_;
  std::string output_;
  bool can_chunk_ = false;
  bool keep_alive_ = false;
  bool head_only_ = false;
  bool head_sent_ = false;
  bool chunked_ = false;
  bool streams_ = false;
  bool beating_ = false;
  bool busy_ = false;
  bool watching_ = false;
  bool timed_out_ = false;
};

}  // namespace

int duplicate_fd(int fd) {
  UniqueFd copy(::fcntl(fd, F_DUPFD_CLOEXEC, 0));
  if (!copy) {
    throw Error("cannot duplicate a file descriptor: {}", errno_text(errno));
  }
  return copy.release();
}

void report_dropped(const std::exception& failure) {
  print_notice("dropped a connection: {}", failure.what());
}

void start_connection(Protocol::socket socket, bool tcp, ServerState& server) {
  std::make_shared<Connection>(std::move(socket), tcp, server)->start();
}

}  // namespace egang
