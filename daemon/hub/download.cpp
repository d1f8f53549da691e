#include "daemon/hub/download.hpp"

#include <fcntl.h>

#include <cerrno>
#include <chrono>
#include <cstring>
#include <thread>

#include "daemon/hub/digest.hpp"
#include "daemon/hub/folders.hpp"
#include "engine/formats/gguf_writer.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/progress_bar.hpp"
#include "shared/utilities/size_text.hpp"
#include "shared/utilities/unique_fd.hpp"

namespace egang {
namespace {

// In a row, with no byte gained.
constexpr int kMaxFailures = 3;

void write_at(const UniqueFd& fd, uint64_t offset, std::string_view bytes, const fs::path& path) {
  while (!bytes.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(
        ::pwrite(fd.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset)));
    if (count < 0) {
      throw Error("cannot write {}: {}.", path.string(), errno_text(errno));
    }
    bytes.remove_prefix(count);
    offset += count;
  }
}

// `fetch` raises `held`.
void retry_until(const uint64_t& held, uint64_t goal, const HubFile& file,
                 const std::function<void()>& fetch) {
  int failures = 0;
  while (held < goal) {
    const uint64_t before = held;
    std::string cause = fmt::format("{} ends too soon.", file.path);
    try {
      fetch();
    } catch (const NetworkError& error) {
      cause = error.what();
    }
    failures = held > before ? 0 : failures + 1;
    if (failures == kMaxFailures) {
      throw NetworkError("{}", cause);
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(500) * failures);
  }
}

void fill(const HubRepository& repository, const HubFile& file, const fs::path& draft) {
  const UniqueFd fd(::open(draft.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0666));
  if (!fd) {
    throw Error("cannot write {}: {}.", draft.string(), errno_text(errno));
  }
  uint64_t held = fs::file_size(draft);
  const Progress progress = progress_bar("downloading", file.large ? file.checksum : "");
  const auto store = [&](uint64_t offset, std::string_view bytes) {
    if (offset + bytes.size() > file.size) {
      fs::remove(draft);
      throw Error("the hub sends more of {} than the {} bytes that it lists.", file.path,
                  file.size);
    }
    write_at(fd, offset, bytes, draft);
    held = std::max(held, offset + bytes.size());
    if (progress) {
      progress(held, file.size);
    }
  };
  try {
    retry_until(held, file.size, file, [&] { repository.fetch(file, held, UINT64_MAX, store); });
  } catch (const HubError& error) {
    if (held == 0) {
      fs::remove(draft);
      throw;
    }
    throw HubError("{} {} of {} bytes are kept, and the same command goes on from there.",
                   error.what(), held, file.size);
  }
}

// The start of a file on the hub, which grows as it is read.
class FileStart {
 public:
  FileStart(const HubRepository& repository, const HubFile& file)
      : repository_(repository), file_(file) {}

  std::string read(uint64_t offset, uint64_t count) {
    // Headers have from a few kilobytes to a dozen megabytes.
    constexpr uint64_t kLeastBytes = uint64_t{1} << 20;
    const uint64_t needed = offset + count;
    const uint64_t end = std::min(std::max(4 * needed, kLeastBytes), file_.size);
    uint64_t held = start_.size();
    const auto keep = [&](uint64_t place, std::string_view bytes) {
      start_.replace(place, bytes.size(), bytes);
      held = start_.size();
    };
    retry_until(held, needed, file_, [&] { repository_.fetch(file_, held, end, keep); });
    return start_.substr(offset, count);
  }

 private:
  const HubRepository& repository_;
  const HubFile& file_;
  std::string start_;
};

}  // namespace

std::string checksum_of(const HubFile& file, const fs::path& path) {
  return file.large ? sha256_of_file(path) : git_id_of_file(path);
}

void download(const HubRepository& repository, const HubFile& file, const fs::path& path) {
  if (fs::exists(path) && checksum_of(file, path) == file.checksum) {
    return;
  }
  fs::create_directories(path.parent_path());
  if (!file.local.empty()) {
    fs::remove(path);
    fs::create_symlink(file.local, path);
    return;
  }
  const fs::path draft = path.string() + ".part";
  if (constexpr uint64_t kWorthALine = 10'000'000; file.size >= kWorthALine) {
    print_notice("Downloading {} of {}: {}", file.path, repository.name(), size_text(file.size));
  }
  fill(repository, file, draft);
  if (const std::string found = checksum_of(file, draft); found != file.checksum) {
    fs::remove(draft);
    throw Error(
        "{} arrived with the checksum {}, and the hub lists {}. It was discarded; try again.",
        file.path, found, file.checksum);
  }
  publish(draft, path);
}

uint64_t bytes_to_download(const HubFile& file, const fs::path& path) {
  std::error_code absent;
  const uint64_t held = fs::file_size(path.string() + ".part", absent);
  return !file.local.empty() || fs::exists(path)
             ? 0
             : file.size - (absent ? 0 : std::min(held, file.size));
}

GgufFile download_header(const HubRepository& repository, const HubFile& file) {
  FileStart start(repository, file);
  return {fmt::format("hf:{}/{}", repository.name(), file.path), file.size,
          [&](uint64_t offset, std::span<std::byte> out) {
            std::memcpy(out.data(), start.read(offset, out.size()).data(), out.size());
          }};
}

void download_header(const HubRepository& repository, const HubFile& file, SafeTensors& tensors) {
  FileStart start(repository, file);
  add_safetensors_header(fmt::format("hf:{}/{}", repository.name(), file.path), file.size,
                         std::bind_front(&FileStart::read, &start), tensors);
}

void publish(const fs::path& draft, const fs::path& path) {
  const UniqueFd fd(::open(draft.c_str(), O_RDONLY | O_CLOEXEC));
  if (!fd || ::fsync(fd.get()) != 0) {
    throw WriteError("cannot write {}: {}.", draft.string(), errno_text(errno));
  }
  fs::rename(draft, path);
}

}  // namespace egang
