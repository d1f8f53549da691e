#include "engine/pictures/resize.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <numeric>

#include "engine/kernels/series.hpp"

namespace egang {
namespace {

constexpr int kWeightBits = 22;
constexpr int32_t kHalfLevel = 1 << (kWeightBits - 1);

double sinc(double x) {
  return x == 0 ? 1 : turn_by(std::numbers::pi * x).sine / (std::numbers::pi * x);
}

double weight_at(double distance, Filter filter) {
  const double x = std::abs(distance);
  if (filter == Filter::kLanczos) {
    return x < 3 ? sinc(x) * sinc(x / 3) : 0;
  }
  // Keys's cubic, with a = -1/2.
  return x < 1 ? (1.5 * x - 2.5) * x * x + 1 : x < 2 ? (((x - 5) * x + 8) * x - 4) * -0.5 : 0;
}

// The pixels that make one of the result's, along one axis.
struct Taps {
  uint32_t first;
  std::vector<int32_t> weights;
};

std::vector<Taps> taps_for(uint32_t from, uint32_t to, Filter filter) {
  const double scale = static_cast<double>(from) / to;
  const double width = std::max(scale, 1.0);
  const double reach = (filter == Filter::kLanczos ? 3 : 2) * width;
  std::vector<Taps> all;
  std::vector<double> exact;
  for (uint32_t index = 0; index < to; ++index) {
    if (from == to) {
      all.push_back({index, {1 << kWeightBits}});
      continue;
    }
    const double centre = (index + 0.5) * scale;
    const auto first = static_cast<uint32_t>(std::max(centre - reach + 0.5, 0.0));
    const auto end = static_cast<uint32_t>(std::min<double>(centre + reach + 0.5, from));
    exact.clear();
    for (uint32_t tap = first; tap < end; ++tap) {
      exact.push_back(weight_at((tap - centre + 0.5) / width, filter));
    }
    const double sum = std::accumulate(exact.begin(), exact.end(), 0.0);
    Taps& taps = all.emplace_back(Taps{first, {}});
    for (const double weight : exact) {
      taps.weights.push_back(static_cast<int32_t>(std::lround(weight / sum * (1 << kWeightBits))));
    }
  }
  return all;
}

uint8_t level_of(int32_t sum) {
  return std::clamp(sum >> kWeightBits, 0, 255);
}

void resize_row(const uint8_t* row, const std::vector<Taps>& columns, uint8_t* out) {
  for (const Taps& taps : columns) {
    std::array<int32_t, 3> sums = {kHalfLevel, kHalfLevel, kHalfLevel};
    const uint8_t* pixel = row + size_t{3} * taps.first;
    for (const int32_t weight : taps.weights) {
      for (int32_t& sum : sums) {
        sum += *pixel++ * weight;
      }
    }
    out = std::ranges::transform(sums, out, level_of).out;
  }
}

// The filter reaches over no more rows than this, so a ring of them is enough.
size_t rows_in_reach(PictureSize from, PictureSize to) {
  return std::min<size_t>(from.height, size_t{6} * (from.height / to.height + 1) + 2);
}

}  // namespace

std::vector<uint8_t> resize(const RowSource& rows, PictureSize from, PictureSize to,
                            Filter filter) {
  const size_t stride = size_t{3} * to.width;
  const std::vector<Taps> columns = taps_for(from.width, to.width, filter);
  const size_t kept = rows_in_reach(from, to);
  std::vector<uint8_t> ring(kept * stride);
  std::vector<uint8_t> result(to.height * stride);
  std::vector<int32_t> sums(stride);
  uint8_t* out = result.data();
  uint32_t read = 0;
  for (const Taps& taps : taps_for(from.height, to.height, filter)) {
    for (; read < taps.first + taps.weights.size(); ++read) {
      resize_row(rows(read), columns, &ring[read % kept * stride]);
    }
    std::ranges::fill(sums, kHalfLevel);
    for (size_t tap = 0; tap < taps.weights.size(); ++tap) {
      const uint8_t* row = &ring[(taps.first + tap) % kept * stride];
      const int32_t weight = taps.weights[tap];
      std::transform(row, row + stride, sums.data(), sums.data(),
                     [weight](uint8_t level, int32_t sum) { return sum + level * weight; });
    }
    out = std::ranges::transform(sums, out, level_of).out;
  }
  return result;
}

uint64_t bytes_to_resize(PictureSize from, PictureSize to) {
  constexpr uint64_t kBytesOfTaps = 128;  // for each pixel along a side
  return 3 * (to.pixels() + rows_in_reach(from, to) * to.width) +
         kBytesOfTaps * (from.width + from.height + to.width + to.height);
}

}  // namespace egang
