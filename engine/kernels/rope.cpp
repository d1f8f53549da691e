#include "engine/kernels/rope.hpp"

#include "engine/kernels/series.hpp"

namespace egang {

std::vector<double> rope_frequencies(double base, uint32_t size) {
  std::vector<double> frequencies(size / 2);
  for (uint32_t pair = 0; pair < frequencies.size(); ++pair) {
    frequencies[pair] = exponential(logarithm(base) * (-2.0 * pair / size));
  }
  return frequencies;
}

void fill_rope_table(std::span<const double> frequencies, double growth, uint32_t position,
                     std::span<float> rope_table, RopeAxes axes) {
  const std::span<float> cosines = rope_table.first(rope_table.size() / 2);
  const std::span<float> sines = rope_table.last(rope_table.size() / 2);
  for (size_t pair = 0; pair < cosines.size() / 2; ++pair) {
    CosineAndSine turn{.cosine = 1, .sine = 0};
    if (pair < frequencies.size()) {
      const uint32_t further =
          axes.of_pairs.empty() ? 0 : axes.places[static_cast<size_t>(axes.of_pairs[pair])];
      turn = turn_by((position + further) * frequencies[pair]);
      turn = {growth * turn.cosine, growth * turn.sine};
    }
    cosines[2 * pair] = static_cast<float>(turn.cosine);
    cosines[2 * pair + 1] = static_cast<float>(turn.cosine);
    sines[2 * pair] = static_cast<float>(-turn.sine);
    sines[2 * pair + 1] = static_cast<float>(turn.sine);
  }
}

}  // namespace egang
