#include "daemon/http/tcp_socket.hpp"

#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <cstring>
#include <memory>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

union Address {
  sockaddr any;
  sockaddr_in v4;
  sockaddr_in6 v6;
  sockaddr_storage room;
};

Address address_by(int (*get_name)(int, sockaddr*, socklen_t*), int socket) {
  Address address{.room = {}};
  socklen_t size = sizeof address;
  get_name(socket, &address.any, &size);
  return address;
}

void describe_end(const Address& address, __be16& port, __be32* host) {
  if (address.any.sa_family == AF_INET) {
    port = address.v4.sin_port;
    std::memcpy(host, &address.v4.sin_addr, sizeof address.v4.sin_addr);
  } else {
    port = address.v6.sin6_port;
    std::memcpy(host, &address.v6.sin6_addr, sizeof address.v6.sin6_addr);
  }
}

std::unique_ptr<addrinfo, void (*)(addrinfo*)> resolve(const std::string& given) {
  const size_t colon = given.rfind(':');
  const std::string port = given.substr(colon + 1);
  std::string host = given.substr(0, colon);
  uint16_t number = 0;
  const auto [end, error] = std::from_chars(port.data(), port.data() + port.size(), number);
  if (colon == std::string::npos || host.empty() || host.find('/') != std::string::npos ||
      error != std::errc() || *end != '\0') {
    throw Error("--listen takes HOST:PORT, such as 127.0.0.1:8080 or [::1]:8080, not '{}'.", given);
  }
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
  }
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  if (const int failure = ::getaddrinfo(host.c_str(), port.c_str(), &hints, &found)) {
    throw Error("cannot listen on {}: {}", given, ::gai_strerror(failure));
  }
  return {found, ::freeaddrinfo};
}

}  // namespace

UniqueFd bind_tcp(const std::string& host_and_port) {
  const auto addresses = resolve(host_and_port);
  // Of a name's addresses, more clients try the IPv4 one.
  const addrinfo* address = addresses.get();
  while (address->ai_family != AF_INET && address->ai_next != nullptr) {
    address = address->ai_next;
  }
  UniqueFd fd(::socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  if (!fd || ::setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
      ::setsockopt(fd.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
      ::bind(fd.get(), address->ai_addr, address->ai_addrlen) != 0) {
    throw Error("cannot listen on {}: {}", host_and_port, errno_text(errno));
  }
  return fd;
}

void start_listening(int socket) {
  if (::listen(socket, SOMAXCONN) != 0) {
    const int cause = errno;
    throw Error("cannot listen on {}: {}", tcp_address_of(socket), errno_text(cause));
  }
}

bool is_tcp(int socket) {
  return address_by(::getsockname, socket).any.sa_family != AF_UNIX;
}

bool is_on_loopback(int socket) {
  const Address address = address_by(::getsockname, socket);
  return address.any.sa_family == AF_INET
             ? ntohl(address.v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET
             : IN6_IS_ADDR_LOOPBACK(&address.v6.sin6_addr);
}

std::string tcp_address_of(int socket) {
  const Address address = address_by(::getsockname, socket);
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  ::getnameinfo(&address.any, sizeof address, host.data(), host.size(), port.data(), port.size(),
                NI_NUMERICHOST | NI_NUMERICSERV);
  return address.any.sa_family == AF_INET ? fmt::format("{}:{}", host.data(), port.data())
                                          : fmt::format("[{}]:{}", host.data(), port.data());
}

// Asks the kernel for the socket at the other end, as `ss` would.
std::optional<uid_t> tcp_peer_of(int socket) {
  struct {
    nlmsghdr header;
    inet_diag_req_v2 query;
  } request{};
  request.header.nlmsg_len = sizeof request;
  request.header.nlmsg_type = SOCK_DIAG_BY_FAMILY;
  request.header.nlmsg_flags = NLM_F_REQUEST;
  const Address peer = address_by(::getpeername, socket);
  request.query.sdiag_family = peer.any.sa_family;
  request.query.sdiag_protocol = IPPROTO_TCP;
  inet_diag_sockid& id = request.query.id;
  describe_end(peer, id.idiag_sport, id.idiag_src);
  describe_end(address_by(::getsockname, socket), id.idiag_dport, id.idiag_dst);
  id.idiag_cookie[0] = id.idiag_cookie[1] = INET_DIAG_NOCOOKIE;

  struct {
    nlmsghdr header;
    inet_diag_msg found;
  } reply{};
  const UniqueFd kernel(::socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG));
  const bool answered = ::send(kernel.get(), &request, sizeof request, 0) > 0 &&
                        ::recv(kernel.get(), &reply, sizeof reply, MSG_DONTWAIT) == sizeof reply &&
                        reply.header.nlmsg_type == SOCK_DIAG_BY_FAMILY;
  // A closed socket has no inode and seems to be root's. For a remote peer, the kernel may offer a
  // listener that happens to have its port.
  if (!answered || reply.found.idiag_inode == 0 || reply.found.idiag_state == TCP_LISTEN) {
    return std::nullopt;
  }
  return reply.found.idiag_uid;
}

}  // namespace egang
