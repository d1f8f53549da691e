// The program that decodes a picture for the daemon, which runs no decoder itself. Its standard
// input is the file. It prints its result, or else the cause of its failure.
//
//   egang-picture size                               "WIDTH HEIGHT BYTES": what decoding would take
//   egang-picture FILTER BYTES SKIPPED WIDTH HEIGHT...   the pixels of each copy past the skipped
#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <new>
#include <string>

#include "daemon/pictures/confinement.hpp"
#include "daemon/pictures/formats.hpp"
#include "daemon/pictures/limits.hpp"
#include "engine/pictures/resize.hpp"

namespace egang {
namespace {

// For a library's tables, a file's metadata, and the allocator's waste.
constexpr uint64_t kSpareBytes = 2 * kMaxPictureBytes;

FileBytes map_input() {
  const off_t size = ::lseek(STDIN_FILENO, 0, SEEK_END);
  const void* bytes = ::mmap(nullptr, size, PROT_READ, MAP_PRIVATE, STDIN_FILENO, 0);
  if (bytes == MAP_FAILED) {
    give_up("is empty");
  }
  return {static_cast<const uint8_t*>(bytes), static_cast<size_t>(size)};
}

void print_bytes(std::span<const std::byte> bytes) {
  while (!bytes.empty()) {
    const ssize_t count = ::write(STDOUT_FILENO, bytes.data(), bytes.size());
    if (count <= 0) {
      ::_exit(2);
    }
    bytes = bytes.subspan(count);
  }
}

void print_size(FileBytes file) {
  confine(kSpareBytes);
  const Bitmap bitmap = read_picture(file, false);
  const std::string line = fmt::format("{} {} {}", bitmap.upright_size().width,
                                       bitmap.upright_size().height, bitmap.bytes_to_decode);
  print_bytes(std::as_bytes(std::span(line)));
}

void print_copies(FileBytes file, Filter filter, std::span<const uint64_t> numbers) {
  confine(numbers[0] + kSpareBytes);
  Bitmap bitmap = read_picture(file, true);
  std::vector<uint8_t> buffer;
  for (size_t copy = 0; 2 * copy + 3 < numbers.size(); ++copy) {
    const PictureSize size = {static_cast<uint32_t>(numbers[2 * copy + 2]),
                              static_cast<uint32_t>(numbers[2 * copy + 3])};
    if (size != bitmap.size || bitmap.orientation != 1) {
      const auto rows = [&](uint32_t row) { return bitmap.upright_row(row, buffer); };
      bitmap = {.size = size, .pixels = resize(rows, bitmap.upright_size(), size, filter)};
    }
    if (copy >= numbers[1]) {
      print_bytes(std::as_bytes(std::span(bitmap.pixels)));
    }
  }
}

}  // namespace
}  // namespace egang

int main(int argc, char** argv) try {
  const std::string mode = argc > 1 ? argv[1] : "";
  if (mode != "size" && ((mode != "bicubic" && mode != "lanczos") || argc < 6)) {
    std::fputs("egang-picture is a part of egang. Run `egang ask --image FILE`.\n", stderr);
    return 2;
  }
  // Nobody would read the result.
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  std::vector<uint64_t> numbers;
  for (const char* word : std::span(argv, argc).subspan(2)) {
    numbers.push_back(std::strtoull(word, nullptr, 10));
  }
  if (mode == "size") {
    egang::print_size(egang::map_input());
  } else {
    egang::print_copies(egang::map_input(),
                        mode == "lanczos" ? egang::Filter::kLanczos : egang::Filter::kBicubic,
                        numbers);
  }
  ::_exit(0);
} catch (const std::exception&) {
  egang::give_up("needs more memory to decode than its size explains");
}
