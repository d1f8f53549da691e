#include "engine/pictures/resize.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <numeric>
#include <span>

#include "engine/kernels/series.hpp"

namespace egang {
namespace {

constexpr int kMostWeightBits = 22;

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
template <typename Weight>
struct Taps {
  uint32_t first;
  std::vector<Weight> weights;
};

Taps<double> taps_at(uint32_t index, uint32_t from, uint32_t to, Filter filter) {
  if (from == to) {
    return {index, {1}};
  }
  const double scale = static_cast<double>(from) / to;
  const double width = std::max(scale, 1.0);
  const double reach = (filter == Filter::kLanczos ? 3 : 2) * width;
  const double centre = (index + 0.5) * scale;
  Taps<double> taps{static_cast<uint32_t>(std::max(centre - reach + 0.5, 0.0)), {}};
  const auto end = static_cast<uint32_t>(std::min<double>(centre + reach + 0.5, from));
  for (uint32_t tap = taps.first; tap < end; ++tap) {
    taps.weights.push_back(weight_at((tap - centre + 0.5) / width, filter));
  }
  const double sum = std::accumulate(taps.weights.begin(), taps.weights.end(), 0.0);
  for (double& weight : taps.weights) {
    weight /= sum;
  }
  return taps;
}

// The weights along one axis have as many bits after the point as lets the largest fit 16 bits.
struct Resampling {
  Resampling(uint32_t from, uint32_t to, Filter filter) {
    const auto fixed = [this](double weight) { return std::lround(std::ldexp(weight, bits)); };
    std::vector<Taps<double>> exact;
    for (uint32_t index = 0; index < to; ++index) {
      exact.push_back(taps_at(index, from, to, filter));
      while (fixed(std::ranges::max(exact.back().weights)) > INT16_MAX) {
        --bits;
      }
    }
    for (const auto& [first, weights] : exact) {
      taps.push_back({first, std::vector<int16_t>(weights.size())});
      std::ranges::transform(weights, taps.back().weights.begin(), fixed);
    }
  }

  int32_t half_level() const { return 1 << (bits - 1); }
  uint8_t* put_levels(std::span<const int32_t> sums, uint8_t* out) const {
    const auto level_of = [shift = bits](int32_t sum) { return std::clamp(sum >> shift, 0, 255); };
    return std::ranges::transform(sums, out, level_of).out;
  }

  int bits = kMostWeightBits;
  std::vector<Taps<int16_t>> taps;
};

void resize_row(const uint8_t* row, const Resampling& across, uint8_t* out) {
  for (const auto& [first, weights] : across.taps) {
    std::array<int32_t, 3> sums{};
    sums.fill(across.half_level());
    const uint8_t* pixel = row + size_t{3} * first;
    for (const int16_t weight : weights) {
      for (int32_t& sum : sums) {
        sum += *pixel++ * weight;
      }
    }
    out = across.put_levels(sums, out);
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
  const Resampling across(from.width, to.width, filter);
  const Resampling down(from.height, to.height, filter);
  const size_t kept = rows_in_reach(from, to);
  std::vector<uint8_t> ring(kept * stride);
  std::vector<uint8_t> result(to.height * stride);
  std::vector<int32_t> sums(stride);
  uint8_t* out = result.data();
  uint32_t read = 0;
  for (const Taps<int16_t>& taps : down.taps) {
    for (; read < taps.first + taps.weights.size(); ++read) {
      resize_row(rows(read), across, &ring[read % kept * stride]);
    }
    std::ranges::fill(sums, down.half_level());
    for (size_t tap = 0; tap < taps.weights.size(); ++tap) {
      const uint8_t* row = &ring[(taps.first + tap) % kept * stride];
      const int16_t weight = taps.weights[tap];
      std::transform(row, row + stride, sums.data(), sums.data(),
                     [weight](uint8_t level, int32_t sum) { return sum + level * weight; });
    }
    out = down.put_levels(sums, out);
  }
  return result;
}

uint64_t bytes_to_resize(PictureSize from, PictureSize to) {
  constexpr uint64_t kBytesOfTaps = 256;  // for each pixel along a side
  return 3 * (to.pixels() + rows_in_reach(from, to) * to.width) +
         kBytesOfTaps * (from.width + from.height + to.width + to.height);
}

}  // namespace egang
