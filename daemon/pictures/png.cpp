#include <png.h>

#include <algorithm>

#include "daemon/pictures/formats.hpp"

namespace egang {
namespace {

void feed_png(png_structp decoder, png_bytep out, size_t count) {
  FileBytes& rest = *static_cast<FileBytes*>(png_get_io_ptr(decoder));
  if (count > rest.size()) {
    give_up_on("PNG", "it ends too early");
  }
  std::copy_n(rest.begin(), count, out);
  rest = rest.subspan(count);
}

}  // namespace

Bitmap read_png(FileBytes file, bool with_pixels) {
  png_structp decoder = png_create_read_struct(
      PNG_LIBPNG_VER_STRING, nullptr,
      [](png_structp /*decoder*/, const char* fault) { give_up_on("PNG", fault); },
      [](png_structp /*decoder*/, const char* /*warning*/) {});
  png_infop info = png_create_info_struct(decoder);
  png_set_read_fn(decoder, &file, feed_png);
  png_set_user_limits(decoder, PNG_UINT_31_MAX, PNG_UINT_31_MAX);
  // Texts and profiles change no pixel, and may unpack to any size.
  png_set_keep_unknown_chunks(decoder, PNG_HANDLE_CHUNK_NEVER,
                              reinterpret_cast<png_const_bytep>("tEXt\0zTXt\0iTXt\0iCCP"), 4);
  png_read_info(decoder, info);

  Bitmap bitmap{.size = checked_size(png_get_image_width(decoder, info),
                                     png_get_image_height(decoder, info))};
  bitmap.bytes_to_decode = 4 * bitmap.size.pixels();
  png_uint_32 exif_bytes = 0;
  if (png_bytep exif = nullptr; png_get_eXIf_1(decoder, info, &exif_bytes, &exif) != 0) {
    bitmap.orientation = orientation_in({exif, exif_bytes});
  }
  if (with_pixels) {
    png_set_expand(decoder);
    png_set_strip_16(decoder);
    png_set_gray_to_rgb(decoder);
    png_set_add_alpha(decoder, 0xff, PNG_FILLER_AFTER);
    const int passes = png_set_interlace_handling(decoder);
    png_read_update_info(decoder, info);
    bitmap.pixels.resize(4 * bitmap.size.pixels());
    for (int pass = 0; pass < passes; ++pass) {
      for (size_t row = 0; row < bitmap.size.height; ++row) {
        png_read_row(decoder, &bitmap.pixels[4 * row * bitmap.size.width], nullptr);
      }
    }
    bitmap.lay_on_background();
  }
  png_destroy_read_struct(&decoder, &info, nullptr);
  return bitmap;
}

}  // namespace egang
