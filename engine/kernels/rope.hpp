// The angles of rotary position embedding.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

namespace egang {

// base^(-2 pair / size) for each pair of dimensions: its angle for each position.
std::vector<double> rope_frequencies(double base, uint32_t size);

enum class Axis : uint8_t { kTime, kDown, kAcross };

// In a picture, a pair's position is further on by the row's place along the pair's axis.
struct RopeAxes {
  std::span<const Axis> of_pairs{};  // empty, or one for each frequency
  std::array<uint32_t, 3> places{};
};

// Fills `rope_table`, twice a head's size, for Kernels::rotate: each dimension's cosine, then each
// one's sine, negated for the first of a pair. Pairs that have no frequency neither turn nor grow.
void fill_rope_table(std::span<const double> frequencies, double growth, uint32_t position,
                     std::span<float> rope_table, RopeAxes axes = {});

}  // namespace egang
