#include "daemon/serving/cache/cache_folder.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <xxhash.h>

#include <algorithm>
#include <boost/algorithm/hex.hpp>
#include <charconv>
#include <optional>
#include <utility>

#include "engine/model/logits_hash.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

constexpr const char* kSecretFile = "secret";
constexpr const char* kUnfinishedFile = "unfinished";
constexpr int64_t kNanoseconds = 1'000'000'000;

struct FileHeader {
  std::array<char, 8> magic = {'e', 'g', 'a', 'n', 'g', '-', 'k', 'v'};
  uint32_t format_version = 1;
  uint32_t arithmetic_version = kArithmeticVersion;
  Digest name{};  // so that no file can stand in for another
  uint64_t payload_bytes = 0;
  uint64_t checksum = 0;

  bool operator==(const FileHeader&) const = default;
};

FileHeader header_for(const CacheFileName& name, CacheFolder::Parts parts) {
  FileHeader header{.name = name.digest};
  for (const std::span<std::byte> part : parts) {
    header.payload_bytes += part.size();
    header.checksum = XXH3_64bits_withSeed(part.data(), part.size(), header.checksum);
  }
  return header;
}

std::span<std::byte> bytes_in(auto& object) {
  return std::as_writable_bytes(std::span(&object, 1));
}

std::string text_of(const CacheFileName& name) {
  return fmt::format("{:02x}-{}.kv", fmt::join(name.digest, ""), name.checkpoint);
}

// Nothing for a file that is not ours.
std::optional<CacheFileName> parse_file_name(const std::string& text) {
  constexpr size_t kDigits = 2 * sizeof(Digest);
  CacheFileName name;
  if (text.find_first_not_of("0123456789abcdef") != kDigits) {
    return std::nullopt;
  }
  boost::algorithm::unhex(text.data(), text.data() + kDigits, name.digest.begin());
  std::from_chars(text.data() + kDigits + 1, text.data() + text.size(), name.checkpoint);
  return text_of(name) == text ? std::optional(name) : std::nullopt;
}

// `move` is read or write. Returns whether all the bytes were moved.
bool move_all(auto move, const UniqueFd& file, std::span<std::byte> bytes) {
  while (!bytes.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(move(file.get(), bytes.data(), bytes.size()));
    if (count <= 0) {
      return false;
    }
    bytes = bytes.subspan(count);
  }
  return true;
}

UniqueFd open_to_read(const UniqueFd& folder, const std::string& name) {
  return UniqueFd(
      ::openat(folder.get(), name.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
}

}  // namespace

CacheFolder::CacheFolder(std::filesystem::path path, uint64_t most_bytes)
    : path_(std::move(path)), most_bytes_(most_bytes) {
  std::error_code error;
  if (std::filesystem::create_directories(path_, error)) {
    std::filesystem::permissions(path_, std::filesystem::perms::owner_all, error);
  }
  folder_ = UniqueFd(::open(path_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  struct stat status{};
  if (error || ::fstat(folder_.get(), &status) != 0) {
    throw Error("cannot use {} for the disk cache: {}.", path_.string(),
                error ? error.message() : errno_text(errno));
  }
  if (status.st_uid != ::geteuid() || (status.st_mode & (S_IWGRP | S_IWOTH)) != 0) {
    throw Error(
        "others can write to {}, and could change answers through the disk cache. Give a folder "
        "that only the daemon's user can write to.",
        path_.string());
  }
  if (::flock(folder_.get(), LOCK_EX | LOCK_NB) != 0) {
    throw Error("another daemon has its disk cache in {}. Give each a folder of its own.",
                path_.string());
  }
  ::unlinkat(folder_.get(), kUnfinishedFile, 0);
  scan();
  read_secret();
  make_room(0, INT64_MAX);
}

// With a new secret, no file has a name that will be asked for again.
void CacheFolder::read_secret() {
  if (move_all(::read, open_to_read(folder_, kSecretFile), bytes_in(secret_))) {
    return;
  }
  if (::getentropy(secret_.data(), secret_.size()) != 0) {
    throw Error("cannot get random bytes: {}.", errno_text(errno));
  }
  make_room(most_bytes_, INT64_MAX);
  write_whole(kSecretFile, std::array{bytes_in(secret_)});
}

void CacheFolder::scan() {
  for (const std::filesystem::path& path : std::filesystem::directory_iterator(path_)) {
    const std::optional<CacheFileName> name = parse_file_name(path.filename());
    if (!name) {
      continue;
    }
    const UniqueFd file = open_to_read(folder_, path.filename());
    FileHeader header;
    struct stat status{};
    if (move_all(::read, file, bytes_in(header)) && ::fstat(file.get(), &status) == 0 &&
        header == FileHeader{.name = name->digest,
                             .payload_bytes = status.st_size - sizeof header,
                             .checksum = header.checksum}) {
      files_[*name] = {static_cast<uint64_t>(status.st_size),
                       status.st_mtim.tv_sec * kNanoseconds + status.st_mtim.tv_nsec};
      bytes_ += status.st_size;
    } else {
      remove(*name);
    }
  }
}

uint64_t CacheFolder::bytes() const {
  const std::scoped_lock lock(mutex_);
  return bytes_;
}

bool CacheFolder::has(const CacheFileName& name) const {
  const std::scoped_lock lock(mutex_);
  return files_.contains(name);
}

std::set<uint32_t> CacheFolder::checkpoint_lengths() const {
  const std::scoped_lock lock(mutex_);
  std::set<uint32_t> lengths;
  for (const auto& [name, file] : files_) {
    lengths.insert(name.checkpoint);
  }
  lengths.erase(0);
  return lengths;
}

bool CacheFolder::read(const CacheFileName& name, Parts parts) {
  const UniqueFd file = open_to_read(folder_, text_of(name));
  FileHeader header;
  const auto read_part = [&](std::span<std::byte> part) { return move_all(::read, file, part); };
  const bool is_whole = read_part(bytes_in(header)) && std::ranges::all_of(parts, read_part) &&
                        header == header_for(name, parts);
  ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
  return is_whole;
}

bool CacheFolder::write(const CacheFileName& name, Parts parts, int64_t used) {
  FileHeader header = header_for(name, parts);
  const uint64_t bytes = sizeof header + header.payload_bytes;
  if (bytes > most_bytes_ || !make_room(bytes, used)) {
    return false;
  }
  std::vector<std::span<std::byte>> all = {bytes_in(header)};
  all.insert(all.end(), parts.begin(), parts.end());
  write_whole(text_of(name), all);
  {
    const std::scoped_lock lock(mutex_);
    files_[name] = {bytes, used};
    bytes_ += bytes;
  }
  touch(name, used);
  return true;
}

// The page cache counts against a cgroup's limit until it is clean, so none of it is left behind.
void CacheFolder::write_whole(const std::string& name, Parts parts) {
  const UniqueFd file(::openat(folder_.get(), kUnfinishedFile,
                               O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR));
  const auto write_part = [&](std::span<std::byte> part) { return move_all(::write, file, part); };
  if (!file || !std::ranges::all_of(parts, write_part) || ::fdatasync(file.get()) != 0 ||
      ::renameat(folder_.get(), kUnfinishedFile, folder_.get(), name.c_str()) != 0) {
    const int cause = errno;
    ::unlinkat(folder_.get(), kUnfinishedFile, 0);
    throw Error("cannot write to the disk cache in {}: {}.", path_.string(), errno_text(cause));
  }
  ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
}

void CacheFolder::touch(const CacheFileName& name, int64_t used) {
  const timespec time{.tv_sec = used / kNanoseconds, .tv_nsec = used % kNanoseconds};
  ::utimensat(folder_.get(), text_of(name).c_str(), std::array{time, time}.data(),
              AT_SYMLINK_NOFOLLOW);
  const std::scoped_lock lock(mutex_);
  if (const auto file = files_.find(name); file != files_.end()) {
    file->second.used = used;
  }
}

bool CacheFolder::make_room(uint64_t bytes, int64_t used) {
  while (bytes_ + bytes > most_bytes_) {
    const auto oldest =
        std::ranges::min_element(files_, {}, [](const auto& file) { return file.second.used; });
    if (oldest == files_.end() || oldest->second.used > used) {
      return false;
    }
    remove(CacheFileName(oldest->first));
  }
  return true;
}

void CacheFolder::remove(const CacheFileName& name) {
  ::unlinkat(folder_.get(), text_of(name).c_str(), 0);
  const std::scoped_lock lock(mutex_);
  if (const auto file = files_.extract(name)) {
    bytes_ -= file.mapped().bytes;
  }
}

}  // namespace egang
