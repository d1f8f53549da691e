#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "engine/kernels/input.hpp"

namespace egang {

// `Count` bytes of each of a tile's rows, dealt out in fours: one vector holds the same four bytes
// of every row, which is what the dot-product instructions take.
template <size_t Count>
class LaneBytes {
 public:
  void set(uint32_t lane, const std::array<uint8_t, Count>& bytes) {
    for (size_t four = 0; four < Count / 4; ++four) {
      std::memcpy(fours_[four][lane].data(), &bytes[four * 4], 4);
    }
  }

  uint8_t byte(uint32_t lane, uint32_t index) const { return fours_[index / 4][lane][index % 4]; }

  // The low halves of the bytes come first, then the high halves.
  uint8_t nibble(uint32_t lane, uint32_t index) const {
    return index < Count ? byte(lane, index) & 0xf : byte(lane, index - Count) >> 4;
  }

  // Bytes 4 * four to 4 * four + 3 of every row.
  template <typename V>
  V::Ints bytes(uint32_t four) const {
    return V::load_ints(fours_[four].data());
  }

  // The same, of nibbles.
  template <typename V>
  V::Ints nibbles(uint32_t four) const {
    return four < Count / 4 ? V::low_nibbles(bytes<V>(four))
                            : V::high_nibbles(bytes<V>(four - Count / 4));
  }

 private:
  std::array<std::array<std::array<uint8_t, 4>, kLanes>, Count / 4> fours_;
};

}  // namespace egang
