// Prints each tiny model's hashes, and fails if one is not as pinned. It needs no test library, so
// it can be built for another architecture.
//
// usage: check_pins [--brief] [PATH]...   by their kernels' names; the default is the portable ones
#include <fmt/core.h>

#include <vector>

#include "shared/utilities/error.hpp"
#include "tests/support/pins.hpp"
#include "tests/support/tiny_encoder.hpp"
#include "tests/support/tiny_tower.hpp"

namespace egang::test {
namespace {

bool agrees_with_pins(std::string_view name, bool brief_only) {
  const CodePath* path = find_code_path(name);
  if (path == nullptr) {
    throw Error("this build or this CPU lacks the kernels \"{}\"\n", name);
  }
  bool all_agree = true;
  for (const auto& [variant, options] : tiny_variants()) {
    const Hashes pins = pins_of(variant);
    const auto model = load_tiny(options, path);
    Hashes hashes = pins;
    hashes.brief = hash_alone(*model, brief_input(variant));
    fmt::print("{}: {:<10} {}", name, variant, hashes.brief);
    if (!brief_only) {
      hashes.near = hash_alone(*model, near_input());
      hashes.far = hash_alone(*load_one_layer(options, path), far_input());
      fmt::print(" {} {}", hashes.near, hashes.far);
    }
    const bool agrees = hashes == pins;
    fmt::print(" {}\n", agrees ? "ok" : "DIFFERS");
    all_agree = all_agree && agrees;
  }
  for (const TinyEncoder& encoder : tiny_encoders()) {
    const std::string hash = hash_of_encoder(encoder, path);
    fmt::print("{}: {} as an encoder {} {}\n", name, encoder.architecture, hash,
               hash == encoder.pin ? "ok" : "DIFFERS");
    all_agree = all_agree && hash == encoder.pin;
  }
  const std::string hash = hash_of_tower(path);
  fmt::print("{}: a vision tower {} {}\n", name, hash, hash == kTowerPin ? "ok" : "DIFFERS");
  return all_agree && hash == kTowerPin;
}

}  // namespace
}  // namespace egang::test

int main(int argc, char** argv) try {
  std::vector<std::string_view> names(argv + 1, argv + argc);
  const bool brief_only = std::erase(names, "--brief") > 0;
  if (names.empty()) {
    names.emplace_back("portable");
  }
  const std::string quantized = egang::test::quantized_hash();
  bool all_agree = quantized == egang::test::kQuantizedPin;
  fmt::print("quantizing: {} {}\n", quantized, all_agree ? "ok" : "DIFFERS");
  for (const std::string_view name : names) {
    all_agree = egang::test::agrees_with_pins(name, brief_only) && all_agree;
  }
  return all_agree ? 0 : 1;
} catch (const std::exception& error) {
  (void)std::fputs(error.what(), stderr);
  return 1;
}
