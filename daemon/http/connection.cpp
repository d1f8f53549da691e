#include "daemon/http/connection.hpp"

#include <poll.h>

#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/buffer_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/status.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>
#include <cerrno>
#include <chrono>
#include <cstdio>
#include <tuple>
#include <utility>

#include "daemon/http/body_memory.hpp"
#include "daemon/http/headers.hpp"
#include "daemon/http/tcp_socket.hpp"
#include "daemon/http/unix_socket.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/printable.hpp"

namespace egang {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;
using Protocol = asio::generic::stream_protocol;
using Descriptor = asio::posix::stream_descriptor;
using ErrorCode = boost::system::error_code;

// Bounds what the parser needs to see whole and has no limit of its own: a chunk's head, a trailer.
constexpr size_t kInputBytes = 2 * kMaxHeaderBytes;

constexpr const char* kNoRoomForBody =
    "other requests' bodies fill the memory for them. Try again later.";
constexpr std::chrono::milliseconds kRetryForRoom{20};

// How long a refused client has to stop sending.
constexpr std::chrono::seconds kLinger{2};

// Proxies and clients give up on a stream that is silent for long.
constexpr std::chrono::seconds kHeartbeat{3};

// One client. It lives while an operation of its own is pending, and takes one request at a time.
class Connection final : public std::enable_shared_from_this<Connection>, public PlaceHolder {
 public:
  Connection(Protocol::socket socket, bool tcp, ServerState& server)
      : socket_(std::move(socket)),
        notifier_(socket_.get_executor()),
        patience_(socket_.get_executor()),
        heartbeat_(socket_.get_executor()),
        server_(server),
        tcp_(tcp),
        user_(tcp ? tcp_peer_of(socket_.native_handle()) : peer_of(socket_.native_handle())) {}
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;

  ~Connection() {
    drop_reply();
    server_.places.leave(*this);
  }

  void start(bool has_descriptors) {
    watch_for_hang_up();
    if (!has_descriptors) {
      refuse(503, "the daemon is out of file descriptors. Try again later.");
    } else if (server_.places.enter(*this, user_)) {
      read_header();
    } else {
      refuse_for_want_of_place();
    }
  }

  // It makes the pending read fail, which then says why.
  void displace() override {
    is_displaced_ = true;
    ErrorCode ignored;
    std::ignore = socket_.cancel(ignored);
  }

  void close() override {
    drop_reply();
    server_.places.leave(*this);
    ErrorCode ignored;
    std::ignore = socket_.close(ignored);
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
    allow(server_.service.limits.idle);
    head_sent_ = false;
    head_only_ = false;
    server_.places.set_idle(*this, true);
    parser_.emplace();
    parser_->body_limit(UINT64_MAX);  // until the header says which limit applies
    parser_->header_limit(kMaxHeaderBytes);
    http::async_read_header(socket_, input_, *parser_, then(&Connection::on_header));
  }

  void on_header() {
    if (is_displaced_) {
      refuse_for_want_of_place();
      return;
    }
    const http::request<http::string_body>& header = parser_->get();
    can_chunk_ = header.version() >= 11;
    keep_alive_ = can_chunk_ && header.keep_alive();
    head_only_ = header.method() == http::verb::head;
    request_ = request_of(header, user_, tcp_);
    request_.has_body = !parser_->is_done();
    std::optional<ReplyPart> answer = server_.handler.screen(request_);
    // What needs no key must not hold a place, however slowly its client reads.
    server_.places.set_idle(*this, answer || request_.path == "/health");
    if (answer) {
      keep_alive_ = keep_alive_ && !request_.has_body;
      send(*std::move(answer));
    } else if (parser_->content_length().value_or(0) > request_.most_body_bytes) {
      refuse_large_body();
    } else {
      parser_->body_limit(request_.most_body_bytes);
      await_room_for_body();
    }
  }

  void refuse_large_body() {
    refuse(413,
           fmt::format(
               "the body is over the limit of {} bytes.{}", request_.most_body_bytes,
               request_.most_body_bytes > kMaxBodyBytes ? " Send fewer or smaller pictures." : ""));
  }

  void await_room_for_body() {
    const uint64_t bytes =
        parser_->is_done() ? 0 : parser_->content_length().value_or(kMaxBodyBytes);
    if (!has_room_for_body(server_.service, bytes)) {
      if (std::exchange(timed_out_, false)) {
        head_sent_ = false;
        refuse(503, kNoRoomForBody);
      } else {
        heartbeat_.expires_after(kRetryForRoom);
        heartbeat_.async_wait(then(&Connection::await_room_for_body));
      }
      return;
    }
    count_body(server_.service, bytes, request_);
    if (boost::beast::iequals(parser_->get()[http::field::expect], "100-continue")) {
      response_ = {http::status::continue_, 11};
      http::async_write_header(socket_, serializer_.emplace(response_),
                               then(&Connection::read_body));
    } else {
      read_body();
    }
  }

  // A body in chunks is counted as it outgrows the guess.
  void read_body() {
    if (parser_->is_done() || !parser_->chunked()) {
      http::async_read(socket_, input_, *parser_, then(&Connection::on_request));
      return;
    }
    count_body(server_.service, std::max(kMaxBodyBytes, parser_->get().body().size()), request_);
    if (are_bodies_over_allowance(server_.service)) {
      refuse(503, kNoRoomForBody);
      return;
    }
    http::async_read_some(socket_, input_, *parser_, then(&Connection::read_body));
  }

  void on_request() {
    patience_.expires_at(std::chrono::steady_clock::time_point::max());
    // The time may have run out just as the request became whole.
    head_sent_ = false;
    timed_out_ = false;
    set_busy(true);
    request_.body = std::move(parser_->get().body());
    reply_ = server_.handler.handle(std::exchange(request_, {}));
    watch_for_end();
    advance_reply();
  }

  void advance_reply() {
    if (std::optional<ReplyPart> part = reply_->poll()) {
      send(*std::move(part));
      return;
    }
    patience_.expires_at(std::chrono::steady_clock::time_point::max());
    if (streams_ && !std::exchange(beating_, true)) {
      heartbeat_.async_wait(if_alive(&Connection::on_heartbeat));
    }
    if (!notifier_.is_open()) {
      notifier_.assign(reply_->notifier());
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

  void send(ReplyPart part) {
    const bool is_first = !std::exchange(head_sent_, true);
    if (is_first) {
      keep_alive_ = keep_alive_ && !server_.draining;
      streams_ = part.content_type == kEventStream || part.content_type == kJsonLines;
      response_ = {};
      fill_header(response_, part, can_chunk_, keep_alive_);
      serializer_.emplace(response_);
    }
    if (streams_) {
      heartbeat_.expires_after(kHeartbeat);
      beating_ = false;
    }
    output_ = std::move(part.body);
    response_.body() = {.data = output_.empty() ? nullptr : output_.data(),
                        .size = output_.size(),
                        .more = !part.last};
    allow(server_.service.limits.idle);
    const auto next = [go_on = then(part.last || head_only_ ? &Connection::on_reply_sent
                                                            : &Connection::advance_reply)](
                          ErrorCode error, size_t /*bytes*/) {
      go_on(error == http::error::need_buffer ? ErrorCode() : error);
    };
    if (is_first && (head_only_ || (output_.empty() && !part.last))) {
      http::async_write_header(socket_, *serializer_, next);
    } else {
      http::async_write(socket_, *serializer_, next);
    }
  }

  void on_reply_sent() {
    drop_reply();
    has_been_served_ = true;
    if (keep_alive_ && !is_displaced_) {
      read_header();
      return;
    }
    parser_.reset();
    server_.places.linger(*this);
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
    server_.places.set_idle(*this, false);
    const HttpRequest begun =
        parser_ ? request_of(parser_->get(), user_, tcp_) : HttpRequest{.caller = user_};
    send(server_.handler.refuse(begun, {status, std::string(message)}));
  }

  void refuse_for_want_of_place() {
    is_displaced_ = false;
    if (head_sent_ || (has_been_served_ && !parser_->got_some())) {
      close();
      return;
    }
    const size_t limit = server_.service.limits.connections;
    refuse(503, fmt::format("there are too many connections. The limit is {}, and {} for one user.",
                            limit, server_.places.most_for_one_user()));
  }

  void fail(ErrorCode error) {
    if (is_displaced_) {
      refuse_for_want_of_place();
      return;
    }
    if (std::exchange(timed_out_, false)) {
      head_sent_ = false;
      refuse(408, fmt::format("the request was not whole within the limit of {} seconds.",
                              server_.service.limits.idle.count()));
      return;
    }
    const bool bad_http = error.category() == ErrorCode(http::error::bad_method).category();
    if (!bad_http || error == http::error::end_of_stream) {
      close();
      return;
    }
    if (error == http::error::body_limit) {
      refuse_large_body();
    } else if (error == http::error::header_limit) {
      refuse(431, fmt::format("the headers are over the limit of {} bytes.", kMaxHeaderBytes));
    } else {
      refuse(400, fmt::format("the request is not valid HTTP: {}.", error.message()));
    }
  }

  void drop_reply() {
    // The descriptor is the reply's own.
    notifier_.release();
    reply_.reset();
    request_ = {};
    output_ = std::string();
    streams_ = false;
    set_busy(false);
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
  HttpRequest request_;
  std::unique_ptr<Reply> reply_;
  http::response<http::buffer_body> response_;
  std::optional<http::response_serializer<http::buffer_body>> serializer_;
  std::string output_;
  bool can_chunk_ = false;
  bool keep_alive_ = false;
  bool head_only_ = false;
  bool head_sent_ = false;
  bool has_been_served_ = false;
  bool is_displaced_ = false;
  bool streams_ = false;
  bool beating_ = false;
  bool busy_ = false;
  bool watching_ = false;
  bool timed_out_ = false;
};

}  // namespace

void report_dropped(const std::exception& failure) {
  print_notice("dropped a connection: {}", failure.what());
}

void start_connection(Protocol::socket socket, bool tcp, bool has_descriptors,
                      ServerState& server) {
  std::make_shared<Connection>(std::move(socket), tcp, server)->start(has_descriptors);
}

}  // namespace egang
