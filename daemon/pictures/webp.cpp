#include <webp/decode.h>
#include <webp/demux.h>

#include <memory>

#include "daemon/pictures/formats.hpp"

namespace egang {

Bitmap read_webp(FileBytes file, bool with_pixels) {
  const WebPData data{file.data(), file.size()};
  const std::unique_ptr<WebPDemuxer, void (*)(WebPDemuxer*)> parts(WebPDemux(&data),
                                                                   WebPDemuxDelete);
  WebPIterator frame{};
  if (!parts || WebPDemuxGetFrame(parts.get(), 1, &frame) == 0) {
    give_up_on("WebP", "its parts do not add up");
  }
  Bitmap bitmap{.size = checked_size(WebPDemuxGetI(parts.get(), WEBP_FF_CANVAS_WIDTH),
                                     WebPDemuxGetI(parts.get(), WEBP_FF_CANVAS_HEIGHT))};
  // The library has a copy of a lossless picture, and of a lossy one's opacity.
  bitmap.bytes_to_decode = 10 * bitmap.size.pixels();
  if (WebPChunkIterator exif{}; WebPDemuxGetChunk(parts.get(), "EXIF", 1, &exif) != 0) {
    bitmap.orientation = orientation_in({exif.chunk.bytes, exif.chunk.size});
  }
  if (with_pixels) {
    const size_t stride = size_t{4} * bitmap.size.width;
    const size_t corner = frame.y_offset * stride + frame.x_offset * size_t{4};
    bitmap.pixels.resize(4 * bitmap.size.pixels());
    if (WebPDecodeRGBAInto(frame.fragment.bytes, frame.fragment.size, &bitmap.pixels[corner],
                           bitmap.pixels.size() - corner, static_cast<int>(stride)) == nullptr) {
      give_up_on("WebP", "its pixels cannot be decoded");
    }
    bitmap.lay_on_background();
  }
  return bitmap;
}

}  // namespace egang
