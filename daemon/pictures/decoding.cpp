#include "daemon/pictures/decoding.hpp"

#include <sys/mman.h>
#include <sys/wait.h>

#include <cerrno>
#include <csignal>
#include <sstream>

#include "daemon/options/companion.hpp"
#include "daemon/pictures/limits.hpp"
#include "shared/utilities/interruption.hpp"

namespace egang {
namespace {

constexpr size_t kLongestCause = 400;

// What it prints is not to be trusted, since a file may have taken it over.
std::string ask_egang_picture(std::string_view file, std::vector<std::string> arguments,
                              size_t most_bytes, const std::function<void()>& check) {
  const UniqueFd input(::memfd_create("picture", MFD_CLOEXEC));
  if (!input || ::write(input.get(), file.data(), file.size()) != std::ssize(file)) {
    throw Error("cannot hand a picture to its decoder: {}.", errno_text(errno));
  }
  Companion decoder({.name = "egang-picture",
                     .job = "decodes pictures",
                     .arguments = std::move(arguments),
                     .inherits_variables = false,
                     .input = input.get()});
  std::string said;
  said.reserve(most_bytes);
  while (decoder.read_more(said, check)) {
    if (said.size() > most_bytes + kLongestCause) {
      throw BadPicture("cannot be decoded");
    }
  }
  const int status = decoder.await();
  if (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL) {
    throw BadPicture("could not be decoded within {} seconds, and the memory that there is",
                     kMaxDecodingSeconds);
  }
  if (status != 0) {
    throw BadPicture("{}", WIFSIGNALED(status) || said.empty() ? "cannot be decoded"
                                                               : excerpt(said, kLongestCause));
  }
  return said;
}

uint64_t bytes_before(uint32_t copy, const PictureLayout& layout) {
  uint64_t bytes = 0;
  for (uint32_t index = layout.tiles.front().copy; index < copy; ++index) {
    bytes += 3 * layout.sizes[index].pixels();
  }
  return bytes;
}

}  // namespace

PictureHeader read_picture_header(std::string_view file) {
  constexpr size_t kUnitsForACheck = 1000;
  std::istringstream said(
      ask_egang_picture(file, {"size"}, 0, [] { interruption_point(kUnitsForACheck); }));
  PictureHeader header{};
  said >> header.size.width >> header.size.height >> header.bytes_to_decode;
  if (!said || header.size.pixels() == 0 || header.size.pixels() > kMaxPicturePixels ||
      header.bytes_to_decode > 16 * kMaxPicturePixels) {
    throw BadPicture("cannot be decoded");
  }
  return header;
}

uint64_t bytes_while_decoding(const PictureHeader& header, const PictureLayout& layout) {
  uint64_t bytes = header.bytes_to_decode;
  PictureSize from = header.size;
  for (const PictureSize size : layout.sizes) {
    bytes += bytes_to_resize(std::exchange(from, size), size);
  }
  return bytes;
}

uint64_t decoded_bytes(const PictureLayout& layout) {
  return bytes_before(layout.sizes.size(), layout);
}

PixelView view_of(const Tile& tile, const PictureLayout& layout, std::string_view decoded) {
  const size_t stride = size_t{3} * layout.sizes[tile.copy].width;
  const size_t corner = bytes_before(tile.copy, layout) + tile.top * stride + size_t{3} * tile.left;
  return {reinterpret_cast<const uint8_t*>(&decoded[corner]), stride, tile.size};
}

std::string decode_picture(std::string_view file, const PictureHeader& header,
                           const PictureLayout& layout, const std::function<void()>& check) {
  std::vector<std::string> arguments = {layout.filter == Filter::kLanczos ? "lanczos" : "bicubic",
                                        std::to_string(bytes_while_decoding(header, layout)),
                                        std::to_string(layout.tiles.front().copy)};
  for (const PictureSize size : layout.sizes) {
    arguments.insert(arguments.end(), {std::to_string(size.width), std::to_string(size.height)});
  }
  std::string pixels = ask_egang_picture(file, std::move(arguments), decoded_bytes(layout), check);
  if (pixels.size() != decoded_bytes(layout)) {
    throw BadPicture("cannot be decoded");
  }
  return pixels;
}

}  // namespace egang
