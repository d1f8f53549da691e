// Runs egang-picture. A fault of the file is thrown as BadPicture.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "engine/pictures/layout.hpp"
#include "shared/utilities/error.hpp"

namespace egang {

// Its message follows the picture's name in a sentence.
class BadPicture : public Error {
 public:
  using Error::Error;
};

struct PictureHeader {
  PictureSize size;  // once it is upright
  uint64_t bytes_to_decode;
};

// It is interruptible.
PictureHeader read_picture_header(std::string_view file);

// What egang-picture needs while it runs, and the size of its result.
uint64_t bytes_while_decoding(const PictureHeader& header, const PictureLayout& layout);
uint64_t decoded_bytes(const PictureLayout& layout);
// Where a tile lies in that result.
PixelView view_of(const Tile& tile, const PictureLayout& layout, std::string_view decoded);

// The pixels of the copies that have tiles, one copy after another. `check` is called meanwhile.
std::string decode_picture(std::string_view file, const PictureHeader& header,
                           const PictureLayout& layout, const std::function<void()>& check);

}  // namespace egang
