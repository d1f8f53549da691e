// Prints each tiny model's hashes on the portable kernels, and fails if one is not as pinned. It
// needs no test library, so it can be built for another architecture.
#include <fmt/core.h>

#include "tests/support/pins.hpp"

int main() try {
  using namespace egang;
  bool all_agree = true;
  for (const auto& [variant, options] : test::tiny_variants()) {
    const test::Hashes hashes = test::hashes_of(options, code_paths().front());
    const test::Hashes pins = test::pins_of(variant);
    const bool agrees = hashes.near == pins.near && hashes.far == pins.far;
    fmt::print("{:<8} {} {} {}\n", variant, hashes.near, hashes.far, agrees ? "ok" : "DIFFERS");
    all_agree = all_agree && agrees;
  }
  return all_agree ? 0 : 1;
} catch (const std::exception& error) {
  (void)std::fputs(error.what(), stderr);
  return 1;
}
