#include <algorithm>
#include <array>
#include <cstdio>

#include "daemon/pictures/formats.hpp"

// They need FILE, and the second needs the first.
#include <jpeglib.h>
//
#include <jerror.h>

namespace egang {
namespace {

[[noreturn]] void give_up_on_jpeg(j_common_ptr decoder) {
  std::array<char, JMSG_LENGTH_MAX> message{};
  decoder->err->format_message(decoder, message.data());
  give_up_on("JPEG", message.data());
}

// After one of these the library would go on, and make up the pixels that are missing. Cameras
// cause the other warnings too.
void check_jpeg_warning(j_common_ptr decoder, int /*level*/) {
  constexpr std::array kLosses = {JWRN_HIT_MARKER, JWRN_HUFF_BAD_CODE, JWRN_MUST_RESYNC};
  // A single scan that lacks more than the end marker gives one of those too.
  const auto& file = *reinterpret_cast<j_decompress_ptr>(decoder);
  const bool may_lack_scans = file.progressive_mode != 0 || file.arith_code != 0 ||
                              file.comps_in_scan < file.num_components;
  if (std::ranges::count(kLosses, decoder->err->msg_code) > 0 ||
      (decoder->err->msg_code == JWRN_JPEG_EOF && may_lack_scans)) {
    give_up_on_jpeg(decoder);
  }
}

// The inks are inverted, as Adobe's programs store them.
void print_inks(const uint8_t* inks, uint32_t count, uint8_t* out) {
  for (; count > 0; --count, inks += 4) {
    for (size_t channel = 0; channel < 3; ++channel) {
      *out++ = (inks[channel] * inks[3] + 127) / 255;
    }
  }
}

}  // namespace

Bitmap read_jpeg(FileBytes file, bool with_pixels) {
  jpeg_error_mgr errors{};
  jpeg_decompress_struct decoder{};
  decoder.err = jpeg_std_error(&errors);
  errors.error_exit = give_up_on_jpeg;
  errors.emit_message = check_jpeg_warning;
  jpeg_create_decompress(&decoder);
  jpeg_mem_src(&decoder, file.data(), file.size());
  jpeg_save_markers(&decoder, JPEG_APP0 + 1, 0xffff);
  jpeg_read_header(&decoder, TRUE);

  Bitmap bitmap{.size = checked_size(decoder.image_width, decoder.image_height)};
  for (auto* marker = decoder.marker_list; marker != nullptr && bitmap.orientation == 1;
       marker = marker->next) {
    bitmap.orientation = orientation_in({marker->data, marker->data_length});
  }
  // With several scans, it keeps all coefficients until the last.
  const bool keeps_all = jpeg_has_multiple_scans(&decoder) != 0;
  bitmap.bytes_to_decode =
      bitmap.size.pixels() * (3 + (keeps_all ? 2 * decoder.num_components : 0));
  if (with_pixels) {
    const bool has_inks = decoder.num_components == 4;
    const size_t width = bitmap.size.width;
    decoder.out_color_space = has_inks ? JCS_CMYK : JCS_RGB;
    jpeg_start_decompress(&decoder);
    bitmap.pixels.resize(3 * bitmap.size.pixels());
    std::vector<uint8_t> inks(4 * width);
    for (size_t row = 0; row < bitmap.size.height; ++row) {
      uint8_t* out = &bitmap.pixels[3 * width * row];
      uint8_t* read = has_inks ? inks.data() : out;
      jpeg_read_scanlines(&decoder, &read, 1);
      print_inks(inks.data(), has_inks ? width : 0, out);
    }
  }
  jpeg_destroy_decompress(&decoder);
  return bitmap;
}

}  // namespace egang
