// A fingerprint of logits, bit for bit. A row is hashed in fixed slices, so that the workers that
// compute the slices can hash them too.
#pragma once

#include <cstdint>
#include <span>
#include <string>

namespace egang {

// Raise it with any change to the bits that a model computes, or to the layout of a sequence's
// state. The disk cache then drops what earlier versions have stored.
constexpr uint32_t kArithmeticVersion = 2;

constexpr uint32_t kLogitsPerSlice = 256;

uint64_t slice_digest(std::span<const float> slice) noexcept;
uint64_t merge_digests(std::span<const uint64_t> slices) noexcept;

// Chains the digests of a generation's steps, in order.
class LogitsHash {
 public:
  void add(uint64_t digest) noexcept;
  uint64_t value() const { return value_; }
  // Sixteen hexadecimal digits.
  std::string hex() const;

 private:
  uint64_t value_ = 0;
};

}  // namespace egang
