#include "daemon/http/client.hpp"

#include <sys/socket.h>

#include <array>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/url/url.hpp>
#include <cerrno>
#include <cstdint>
#include <limits>
#include <optional>

#include "daemon/http/unix_socket.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/signals.hpp"

namespace egang {
namespace {

namespace http = boost::beast::http;
using Parser = http::response_parser<http::string_body>;

// A failure is left for the reading side to report, since the daemon may have said why.
void send_all(const UniqueFd& socket, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = ::send(socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent >= 0) {
      bytes.remove_prefix(sent);
    } else if (errno != EINTR) {
      return;
    }
  }
}

void await_reply(int fd, const Waiting& waiting) {
  constexpr std::chrono::milliseconds kSilence{400};
  while (await_input(fd, waiting.interrupt, kSilence)) {
    if (is_readable(fd)) {
      return;
    }
    if (waiting.on_silence) {
      waiting.on_silence();
    }
  }
  throw Interrupted();
}

// Returns false at the end of the stream.
bool receive(const UniqueFd& socket, std::string& input) {
  std::array<char, 16384> block{};
  const ssize_t count = TEMP_FAILURE_RETRY(::recv(socket.get(), block.data(), block.size(), 0));
  if (count <= 0) {
    return false;
  }
  input.append(block.data(), count);
  return true;
}

void parse(Parser& parser, std::string& input, const std::string& socket_path) {
  while (!input.empty() && !parser.is_done()) {
    boost::system::error_code error;
    input.erase(0, parser.put(boost::asio::const_buffer(input.data(), input.size()), error));
    if (error == http::error::need_more) {
      return;
    }
    if (error) {
      throw Error("what listens on {} does not speak HTTP: {}", socket_path, error.message());
    }
  }
}

}  // namespace

void request_over_socket(const std::string& socket_path, const HttpRequest& request,
                         const BodySink& sink, const Waiting& waiting) {
  const UniqueFd socket = connect_to_daemon(socket_path);
  send_all(socket, fmt::format("{} {} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n"
                               "Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{}",
                               request.method, boost::urls::url().set_path(request.path).c_str(),
                               request.body.size(), request.body));
  Parser parser;
  parser.body_limit(std::numeric_limits<uint64_t>::max());
  std::string input;
  while (!parser.is_done()) {
    await_reply(socket.get(), waiting);
    if (!receive(socket, input)) {
      throw Error("the daemon at {} went away before it had answered.", socket_path);
    }
    parse(parser, input, socket_path);
    if (parser.is_header_done()) {
      sink(parser.get().result_int(), parser.get().body());
      parser.get().body().clear();
    }
  }
}

void request_in_process(HttpHandler& handler, const HttpRequest& request, const BodySink& sink,
                        const Waiting& waiting) {
  const std::unique_ptr<Reply> reply = handler.handle(request);
  unsigned status = 0;
  for (bool last = false; !last;) {
    if (const std::optional<ReplyPart> part = reply->poll()) {
      status = status == 0 ? part->status : status;
      last = part->last;
      sink(status, part->body);
    } else {
      await_reply(reply->notifier(), waiting);
    }
  }
}

}  // namespace egang
