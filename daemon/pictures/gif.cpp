#include <gif_lib.h>

#include <algorithm>
#include <array>

#include "daemon/pictures/formats.hpp"

namespace egang {
namespace {

int feed_gif(GifFileType* gif, GifByteType* out, int wanted) {
  FileBytes& rest = *static_cast<FileBytes*>(gif->UserData);
  const size_t count = std::min<size_t>(wanted, rest.size());
  std::copy_n(rest.begin(), count, out);
  rest = rest.subspan(count);
  return static_cast<int>(count);
}

void require_gif(const GifFileType* gif, int status) {
  if (status == GIF_ERROR) {
    const char* fault = GifErrorString(gif->Error);
    give_up_on("GIF", fault != nullptr ? fault : "it has no frame");
  }
}

// Returns the frame's transparent colour.
int go_to_first_frame(GifFileType* gif) {
  GraphicsControlBlock control{.TransparentColor = NO_TRANSPARENT_COLOR};
  while (true) {
    GifRecordType record{};
    require_gif(gif, DGifGetRecordType(gif, &record));
    if (record != EXTENSION_RECORD_TYPE) {
      require_gif(gif, record == IMAGE_DESC_RECORD_TYPE ? DGifGetImageDesc(gif) : GIF_ERROR);
      return control.TransparentColor;
    }
    int code = 0;
    GifByteType* block = nullptr;
    require_gif(gif, DGifGetExtension(gif, &code, &block));
    if (code == GRAPHICS_EXT_FUNC_CODE && block != nullptr) {
      DGifExtensionToGCB(block[0], block + 1, &control);
    }
    while (block != nullptr) {
      require_gif(gif, DGifGetExtensionNext(gif, &block));
    }
  }
}

// In the order of the file.
std::vector<size_t> rows_of_frame(const GifImageDesc& frame) {
  using Pass = std::pair<int, int>;
  std::vector<size_t> rows;
  for (const auto& [first, step] : frame.Interlace
                                       ? std::vector<Pass>{{0, 8}, {4, 8}, {2, 4}, {1, 2}}
                                       : std::vector<Pass>{{0, 1}}) {
    for (int row = first; row < frame.Height; row += step) {
      rows.push_back(frame.Top + row);
    }
  }
  return rows;
}

void paint_frame(GifFileType* gif, int transparent, Bitmap& bitmap) {
  const GifImageDesc& frame = gif->Image;
  const ColorMapObject* palette = frame.ColorMap != nullptr ? frame.ColorMap : gif->SColorMap;
  if (palette == nullptr || frame.Width == 0) {
    give_up_on("GIF", "its frame has no colours");
  }
  bitmap.pixels.assign(4 * bitmap.size.pixels(), 0);
  std::vector<GifPixelType> line(frame.Width);
  for (const size_t row : rows_of_frame(frame)) {
    require_gif(gif, DGifGetLine(gif, line.data(), frame.Width));
    uint8_t* out = &bitmap.pixels[4 * (row * bitmap.size.width + frame.Left)];
    for (const int index : line) {
      if (index != transparent && index < palette->ColorCount) {
        const GifColorType& colour = palette->Colors[index];
        std::ranges::copy(std::array{colour.Red, colour.Green, colour.Blue, uint8_t{255}}, out);
      }
      out += 4;
    }
  }
  bitmap.lay_on_background();
}

}  // namespace

Bitmap read_gif(FileBytes file, bool with_pixels) {
  int error = 0;
  GifFileType* gif = DGifOpen(&file, feed_gif, &error);
  if (gif == nullptr) {
    give_up_on("GIF", "its header cannot be read");
  }
  const int transparent = go_to_first_frame(gif);
  Bitmap bitmap{.size = checked_size(std::max(gif->SWidth, gif->Image.Left + gif->Image.Width),
                                     std::max(gif->SHeight, gif->Image.Top + gif->Image.Height))};
  bitmap.bytes_to_decode = 4 * bitmap.size.pixels();
  if (with_pixels) {
    paint_frame(gif, transparent, bitmap);
  }
  DGifCloseFile(gif, &error);
  return bitmap;
}

}  // namespace egang
