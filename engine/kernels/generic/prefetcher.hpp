#pragma once

#include <cstddef>

#include "engine/kernels/input.hpp"

namespace egang::generic {

// Walks over weights that are needed later, in steps that a kernel spreads over its work.
struct Prefetcher {
  const std::byte* next;
  size_t step;

  [[gnu::always_inline]] void advance() {
    const std::byte* line = next;
    next += step;
#pragma GCC unroll 1
    do {
      __builtin_prefetch(line, 0, 2);
      line += kCacheLineBytes;
    } while (line < next);
  }
};

}  // namespace egang::generic
