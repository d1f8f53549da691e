// The angles of rotary position embedding.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace egang {

// base^(-2 pair / size) for each pair of dimensions: its angle for each position.
std::vector<double> rope_frequencies(double base, uint32_t size);

// Fills `rope_table`, twice a head's size, for Kernels::rotate: each dimension's cosine, then each
// one's sine, negated for the first of a pair. Pairs that have no frequency neither turn nor grow.
void fill_rope_table(std::span<const double> frequencies, double growth, uint32_t position,
                     std::span<float> rope_table);

}  // namespace egang
