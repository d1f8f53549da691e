#pragma once

#include <cstddef>
#include <cstdint>

namespace egang {

// Calls body(0) to body(Count - 1) with no loop left over, so that arrays of vectors that it
// indexes live in registers.
template <size_t Count, typename Body>
[[gnu::always_inline, gnu::flatten]] inline void unroll(Body body) {
#pragma GCC unroll 32
  for (uint32_t index = 0; index < Count; ++index) {
    body(index);
  }
}

}  // namespace egang
