#include "daemon/http/unix_socket.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstdlib>
#include <filesystem>
#include <thread>
#include <utility>

#include "shared/utilities/environment.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/unix_address.hpp"

namespace egang {
namespace {

constexpr const char* kSystemSocket = "/run/egangd.sock";

// Anyone can make a name in /tmp first, and would then see every prompt.
std::string private_folder() {
  std::string folder = fmt::format("/tmp/egang-{}", ::geteuid());
  struct stat info = {};
  if ((::mkdir(folder.c_str(), 0700) != 0 && errno != EEXIST) ||
      ::lstat(folder.c_str(), &info) != 0) {
    throw Error("cannot make {}: {}. Choose a socket with --socket.", folder, errno_text(errno));
  }
  if (!S_ISDIR(info.st_mode) || info.st_uid != ::geteuid() || (info.st_mode & 0077) != 0) {
    throw Error("{} is not a folder that is yours alone. Choose a socket with --socket.", folder);
  }
  return folder;
}

UniqueFd new_socket(int flags) {
  UniqueFd fd(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0));
  if (!fd) {
    throw Error("cannot create a socket: {}", errno_text(errno));
  }
  return fd;
}

// Returns 0 or the errno.
int try_connect(const UniqueFd& fd, const sockaddr_un& address) {
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  return ::connect(fd.get(), generic, sizeof address) == 0 ? 0 : errno;
}

// Without this, two daemons could both find a socket stale, and one remove the other's new one.
// Other programs may lock the folder too, so it waits only for as long as a daemon would hold it.
UniqueFd lock_folder_of(const std::string& path) {
  const std::string folder = path.substr(0, path.rfind('/') + 1) + ".";
  UniqueFd fd(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  for (int attempt = 0; fd && attempt < 100; ++attempt) {
    if (::flock(fd.get(), LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK) {
      break;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return fd;
}

ino_t inode_of(const std::string& path) {
  struct stat info = {};
  return ::lstat(path.c_str(), &info) == 0 ? info.st_ino : 0;
}

}  // namespace

std::string resolve_socket_path(const std::string& given) {
  if (!given.empty()) {
    return given;
  }
  if (std::string path = environment("EGANG_SOCKET"); !path.empty()) {
    return path;
  }
  const std::string runtime = environment("XDG_RUNTIME_DIR");
  return (runtime.empty() ? private_folder() : runtime) + "/egang.sock";
}

std::string find_daemon_socket(const std::string& given) {
  std::string path = resolve_socket_path(given);
  const bool chosen = !given.empty() || !environment("EGANG_SOCKET").empty();
  return !chosen && inode_of(path) == 0 && inode_of(kSystemSocket) != 0 ? kSystemSocket : path;
}

std::vector<int> inherited_listeners() {
  constexpr int kFirst = 3;
  std::vector<int> listeners;
  if (environment("LISTEN_PID") == std::to_string(::getpid())) {
    const long count = std::strtol(environment("LISTEN_FDS").c_str(), nullptr, 10);
    for (int fd = kFirst; fd < kFirst + count && ::fcntl(fd, F_SETFD, FD_CLOEXEC) == 0; ++fd) {
      listeners.push_back(fd);
    }
  }
  return listeners;
}

UniqueFd connect_to_daemon(const std::string& path) {
  UniqueFd fd = new_socket(0);
  const int error = try_connect(fd, unix_address(path));
  if (error == ENOENT || error == ECONNREFUSED) {
    throw Error("no daemon is listening on {}. Start one with `egangd -m MODEL`.", path);
  }
  if (error != 0) {
    throw Error("cannot connect to the daemon at {}: {}", path, errno_text(error));
  }
  return fd;
}

void require_socket_free(const std::string& path) {
  const sockaddr_un address = unix_address(path);
  struct stat info = {};
  if (::lstat(path.c_str(), &info) != 0) {
    if (::access(std::filesystem::absolute(path).parent_path().c_str(), W_OK) != 0) {
      throw Error("cannot listen on {}: {}", path, errno_text(errno));
    }
    return;
  }
  if (!S_ISSOCK(info.st_mode)) {
    throw Error("{} exists and is not a socket. Choose another path with --socket.", path);
  }
  const int error = try_connect(new_socket(SOCK_NONBLOCK), address);
  if (error == 0 || error == EAGAIN) {
    throw Error("the socket {} is in use. Stop its daemon, or choose another with --socket.", path);
  }
  if (error != ECONNREFUSED && error != ENOENT) {
    throw Error("cannot tell whether the socket {} is in use: {}", path, errno_text(error));
  }
}

uid_t peer_of(int socket) {
  ucred peer{};
  socklen_t size = sizeof peer;
  if (::getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0) {
    throw Error("cannot tell who is calling: {}", errno_text(errno));
  }
  return peer.uid;
}

UnixListener::UnixListener(std::string path, std::optional<gid_t> group)
    : path_(std::move(path)), fd_(new_socket(0)) {
  const UniqueFd lock = lock_folder_of(path_);
  require_socket_free(path_);
  ::unlink(path_.c_str());
  const sockaddr_un address = unix_address(path_);
  // Linux gives the file the mode of the socket, so it is never open to others.
  if (::fchmod(fd_.get(), 0600) != 0 ||
      ::bind(fd_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    throw Error("cannot listen on {}: {}", path_, errno_text(errno));
  }
  const auto withdraw = [&] {
    std::string cause = errno_text(errno);
    ::unlink(path_.c_str());
    return cause;
  };
  if (group && (::lchown(path_.c_str(), -1, *group) != 0 || ::chmod(path_.c_str(), 0660) != 0)) {
    throw Error("cannot open {} to the group with id {}: {}", path_, *group, withdraw());
  }
  // This comes last, so that the whole group can call once anyone can.
  if (::listen(fd_.get(), SOMAXCONN) != 0) {
    throw Error("cannot listen on {}: {}", path_, withdraw());
  }
  inode_ = inode_of(path_);
}

UnixListener::~UnixListener() {
  // The name may be another daemon's by now, if someone removed ours.
  if (inode_of(path_) == inode_) {
    ::unlink(path_.c_str());
  }
}

}  // namespace egang
