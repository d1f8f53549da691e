// What a vision tower's file says of the pictures that it takes.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

namespace egang {

constexpr uint32_t kLeastPictureTokens = 16;
constexpr uint32_t kMostPictureTokens = 16384;

// Ours, beside llama.cpp's keys. They follow "clip.vision.".
constexpr const char* kTowerTokensKey = "egang.picture_tokens";
constexpr const char* kTowerLooksAheadKey = "egang.looks_ahead";

enum class TowerKind : uint8_t { kIdefics3, kQwen35, kGemma4 };

struct TowerConfig {
  TowerKind kind = TowerKind::kIdefics3;
  uint32_t patch = 0;       // pixels along a side of one
  uint32_t merge = 0;       // patches along a side of one token
  uint32_t table_side = 0;  // patches along a side of the learned positions
  uint32_t outputs = 0;     // the text model's hidden size
  // A pixel becomes (level / 255 - mean) / deviation.
  std::array<float, 3> means{};
  std::array<float, 3> deviations{};

  // Idefics3 cuts a picture into tiles, and the others take it whole.
  uint32_t tile = 0;
  uint32_t longest_edge = 0;
  uint32_t least_tokens = 0;
  uint32_t most_tokens = 0;

  // Whether the text model reads a picture in both directions, if the file says.
  std::optional<bool> looks_ahead{};
};

struct PictureSize {
  uint32_t width = 0;
  uint32_t height = 0;

  size_t pixels() const { return size_t{width} * height; }
  bool operator==(const PictureSize&) const = default;
};

// Pixels of three bytes each: red, green and blue.
struct PixelView {
  const uint8_t* data = nullptr;
  size_t stride = 0;  // in bytes
  PictureSize size{};
};

}  // namespace egang
