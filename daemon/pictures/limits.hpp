#pragma once

#include <cstddef>
#include <cstdint>

namespace egang {

constexpr size_t kMaxPictureBytes = size_t{32} << 20;
constexpr size_t kMaxPicturePixels = size_t{1} << 26;
constexpr uint32_t kMaxPictureSide = 65535;
constexpr uint32_t kMaxPictures = 100;        // in one request
constexpr uint32_t kMaxDecodingSeconds = 20;  // of CPU time, for one picture

}  // namespace egang
