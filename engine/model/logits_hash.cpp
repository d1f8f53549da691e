#include "engine/model/logits_hash.hpp"

#include <fmt/core.h>
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <vector>

namespace egang {

uint64_t slice_digest(std::span<const float> slice) noexcept {
  return XXH3_64bits(slice.data(), slice.size_bytes());
}

uint64_t merge_digests(std::span<const uint64_t> slices) noexcept {
  return XXH3_64bits(slices.data(), slices.size_bytes());
}

void LogitsHash::add(uint64_t digest) noexcept {
  value_ = merge_digests(std::array{value_, digest});
}

std::string LogitsHash::hex() const {
  return fmt::format("{:016x}", value_);
}

}  // namespace egang
