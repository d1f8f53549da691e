// Resizes as Transformers' processors do through torchvision: across and then down, in integers,
// with a filter that widens as the picture shrinks. The weights come from our own series, so every
// machine gets the same pixels.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "engine/pictures/tower_config.hpp"

namespace egang {

enum class Filter : uint8_t { kBicubic, kLanczos };

// Gives one row's pixels, which stay valid until the next call.
using RowSource = std::function<const uint8_t*(uint32_t row)>;

// Pixels are as in PixelView, and the result's rows follow one another.
std::vector<uint8_t> resize(const RowSource& rows, PictureSize from, PictureSize to, Filter filter);

// The most that it takes, with its result.
uint64_t bytes_to_resize(PictureSize from, PictureSize to);

}  // namespace egang
