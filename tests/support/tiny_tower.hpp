// A small vision tower of Qwen3.5's kind with seeded random weights, and the hash that every code
// path must give for it.
#pragma once

#include <string>

#include "engine/kernels/kernels.hpp"

namespace egang::test {

constexpr std::string_view kTowerPin = "eb68a5948276db9b";

// Of what it makes of a resized picture, on the calling thread.
std::string hash_of_tower(const CodePath* path);

}  // namespace egang::test
