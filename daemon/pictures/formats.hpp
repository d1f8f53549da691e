// The picture formats, each through its system library. Only egang-picture runs them.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "engine/pictures/tower_config.hpp"

namespace egang {

using FileBytes = std::span<const uint8_t>;

struct Bitmap {
  PictureSize size{};        // as it is stored
  uint32_t orientation = 1;  // as EXIF counts
  uint64_t bytes_to_decode = 0;
  std::vector<uint8_t>
      pixels{};  // as in PixelView, with no gaps. Empty if only its header was read

  bool is_on_its_side() const { return orientation >= 5; }
  PictureSize upright_size() const {
    return is_on_its_side() ? PictureSize{size.height, size.width} : size;
  }
  // Of the upright picture. It may use the buffer.
  const uint8_t* upright_row(uint32_t row, std::vector<uint8_t>& buffer) const;
  // From pixels with a fourth byte, their opacity.
  void lay_on_background();
};

// Prints the cause, which follows the picture's name in a sentence, and ends the process.
[[noreturn]] void give_up(std::string_view cause);
[[noreturn]] void give_up_on(std::string_view format, std::string_view fault);
// Gives up on one that is empty, or past a limit.
PictureSize checked_size(uint32_t width, uint32_t height);
uint32_t orientation_in(FileBytes exif);

// Each gives up on a file that is damaged or cut short.
Bitmap read_picture(FileBytes file, bool with_pixels);
Bitmap read_jpeg(FileBytes file, bool with_pixels);
Bitmap read_png(FileBytes file, bool with_pixels);
Bitmap read_webp(FileBytes file, bool with_pixels);
Bitmap read_gif(FileBytes file, bool with_pixels);

}  // namespace egang
