#include "daemon/commands/picture_files.hpp"

#include <fcntl.h>
#include <fnmatch.h>
#include <openssl/evp.h>
#include <unistd.h>

#include <cerrno>
#include <sstream>

#include "daemon/pictures/decoding.hpp"
#include "daemon/pictures/limits.hpp"
#include "shared/utilities/environment.hpp"
#include "shared/utilities/unique_fd.hpp"

namespace egang {
namespace {

std::string read_picture_bytes(const std::string& path) {
  const UniqueFd file(path == "-" ? ::dup(STDIN_FILENO)
                                  : ::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) {
    throw Error("cannot read {}: {}.{}", path, errno_text(errno),
                path.find("://") != std::string::npos ? " Give a file, and not an address." : "");
  }
  std::string bytes(kMaxPictureBytes + 1, '\0');
  size_t size = 0;
  for (ssize_t count = 1; count > 0 && size < bytes.size(); size += count) {
    count = ::read(file.get(), &bytes[size], bytes.size() - size);
    if (count < 0) {
      throw Error("cannot read {}: {}.", path, errno_text(errno));
    }
  }
  if (size > kMaxPictureBytes) {
    throw Error("{} is over the limit of {} MiB for a picture.", path, kMaxPictureBytes >> 20);
  }
  bytes.resize(size);
  return bytes;
}

}  // namespace

PictureFile read_picture_file(const std::string& path) {
  const std::string name = path == "-" ? "standard input" : path;
  const std::string bytes = read_picture_bytes(path);
  try {
    read_picture_header(bytes);
  } catch (const BadPicture& fault) {
    throw Error("{} {}.", name, fault.what());
  }
  std::string digits((bytes.size() + 2) / 3 * 4, '\0');
  EVP_EncodeBlock(reinterpret_cast<uint8_t*>(digits.data()),
                  reinterpret_cast<const uint8_t*>(bytes.data()), static_cast<int>(bytes.size()));
  return {name, "data:;base64," + digits};
}

std::string typed_path(std::string_view typed) {
  if (typed.size() > 1 && typed.front() == typed.back() &&
      (typed.front() == '\'' || typed.front() == '"')) {
    return std::string(typed.substr(1, typed.size() - 2));
  }
  std::string path;
  for (size_t index = 0; index < typed.size(); ++index) {
    index += typed[index] == '\\' && index + 1 < typed.size() ? 1 : 0;
    path += typed[index];
  }
  return path.starts_with("~/") ? path.replace(0, 1, environment("HOME")) : path;
}

std::optional<std::string> picture_named_in(const std::string& text) {
  std::istringstream words(text);
  for (std::string word; words >> word;) {
    if (::fnmatch("*.@(jp?(e)g|png|webp|gif)", word.c_str(), FNM_EXTMATCH | FNM_CASEFOLD) == 0 &&
        ::access(typed_path(word).c_str(), R_OK) == 0) {
      return word;
    }
  }
  return std::nullopt;
}

}  // namespace egang
