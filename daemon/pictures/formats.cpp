#include "daemon/pictures/formats.hpp"

#include <fmt/core.h>
#include <libexif/exif-data.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <string>

#include "daemon/pictures/limits.hpp"

namespace egang {
namespace {

using namespace std::string_view_literals;

struct Signature {
  size_t offset;
  std::string_view bytes;
  const char* name;
  Bitmap (*read)(FileBytes, bool) = nullptr;
};

constexpr auto kSignatures = std::to_array<Signature>({
    {0, "\xff\xd8\xff", "JPEG", read_jpeg},
    {0, "\x89PNG", "PNG", read_png},
    {8, "WEBP", "WebP", read_webp},
    {0, "GIF8", "GIF", read_gif},
    {4, "ftypavi", "AVIF"},
    {4, "ftyphe", "HEIC"},
    {4, "ftypmif", "HEIF"},
    {4, "ftyp", "video"},
    {4, "JXL ", "JPEG XL"},
    {0, "\xff\x0a", "JPEG XL"},
    {4, "jP  ", "JPEG 2000"},
    {0, "II*\0"sv, "TIFF"},
    {0, "MM\0*"sv, "TIFF"},
    {0, "BM", "BMP"},
    {0, "\0\0\1\0"sv, "ICO"},
    {0, "8BPS", "Photoshop"},
    {0, "%PDF", "PDF"},
    {0, "<svg", "SVG"},
    {0, "<?xml", "SVG or XML"},
    {0, "<", "HTML"},
});

// White, as in the publishers' processors, unless that would swallow a good part of the outline,
// as it does a white logo's. Both white and black show on grey.
int background_for(std::span<const uint8_t> pixels) {
  constexpr int kNearlyWhite = 224;
  uint64_t outline = 0;
  uint64_t white_outline = 0;
  for (size_t at = 4; at < pixels.size(); at += 4) {
    if (const int step = pixels[at + 3] - pixels[at - 1]; step != 0) {
      const auto inner = pixels.subspan(step > 0 ? at : at - 4, 3);
      outline += std::abs(step);
      white_outline += std::ranges::min(inner) >= kNearlyWhite ? std::abs(step) : 0;
    }
  }
  return 4 * white_outline > outline ? 128 : 255;
}

}  // namespace

const uint8_t* Bitmap::upright_row(uint32_t row, std::vector<uint8_t>& buffer) const {
  const size_t stride = size_t{3} * size.width;
  if (orientation == 1) {
    return &pixels[row * stride];
  }
  const bool from_right = orientation == 2 || orientation == 3 || orientation >= 7;
  const bool from_bottom =
      orientation == 3 || orientation == 4 || orientation == 6 || orientation == 7;
  const uint32_t width = upright_size().width;
  buffer.resize(size_t{3} * width);
  for (size_t column = 0; column < width; ++column) {
    const size_t x = is_on_its_side() ? row : column;
    const size_t y = is_on_its_side() ? column : row;
    std::copy_n(&pixels[(from_bottom ? size.height - 1 - y : y) * stride +
                        (from_right ? size.width - 1 - x : x) * 3],
                3, &buffer[column * 3]);
  }
  return buffer.data();
}

void Bitmap::lay_on_background() {
  const int background = background_for(pixels);
  for (size_t pixel = 0; pixel < size.pixels(); ++pixel) {
    const int opacity = pixels[4 * pixel + 3];
    for (size_t channel = 0; channel < 3; ++channel) {
      pixels[3 * pixel + channel] =
          (pixels[4 * pixel + channel] * opacity + background * (255 - opacity) + 127) / 255;
    }
  }
  pixels.resize(3 * size.pixels());
}

void give_up(std::string_view cause) {
  ::_exit(::write(STDOUT_FILENO, cause.data(), cause.size()) > 0 ? 1 : 2);
}

void give_up_on(std::string_view format, std::string_view fault) {
  give_up(fmt::format("is a {} file that is damaged or cut short: {}", format, fault));
}

PictureSize checked_size(uint32_t width, uint32_t height) {
  const PictureSize size{width, height};
  if (size.pixels() == 0 || size.pixels() > kMaxPicturePixels ||
      std::max(width, height) > kMaxPictureSide) {
    give_up(fmt::format("has {} x {} pixels. The limits are {} million pixels, and {} along a side",
                        width, height, kMaxPicturePixels / 1'000'000, kMaxPictureSide));
  }
  return size;
}

uint32_t orientation_in(FileBytes exif) {
  // Only JPEG is sure to have these words before it.
  constexpr auto kHeader = "Exif\0\0"sv;
  std::string whole(exif.begin(), exif.end());
  whole.insert(0, whole.starts_with(kHeader) ? "" : kHeader);
  ExifData* data =
      exif_data_new_from_data(reinterpret_cast<const uint8_t*>(whole.data()), whole.size());
  const ExifEntry* entry = exif_content_get_entry(data->ifd[EXIF_IFD_0], EXIF_TAG_ORIENTATION);
  const uint32_t orientation =
      entry != nullptr && entry->format == EXIF_FORMAT_SHORT && entry->size >= 2
          ? exif_get_short(entry->data, exif_data_get_byte_order(data))
          : 1;
  exif_data_unref(data);
  return orientation >= 1 && orientation <= 8 ? orientation : 1;
}

Bitmap read_picture(FileBytes file, bool with_pixels) {
  const std::string_view start(reinterpret_cast<const char*>(file.data()), file.size());
  const auto* found = std::ranges::find_if(kSignatures, [&](const Signature& one) {
    return start.substr(std::min(one.offset, start.size())).starts_with(one.bytes);
  });
  if (found == kSignatures.end() || found->read == nullptr) {
    give_up(fmt::format("is {}. Send JPEG, PNG, WebP or GIF",
                        found == kSignatures.end() ? "in no format of pictures that we know"
                                                   : fmt::format("in the format {}", found->name)));
  }
  return found->read(file, with_pixels);
}

}  // namespace egang
