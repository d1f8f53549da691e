// Writes the tiny random model, for tests that are scripts or run under emulation.
#include <cstdio>
#include <exception>

#include "tests/support/tiny_model.hpp"

int main(int argc, char** argv) {
  if (argc == 2 && std::string_view(argv[1]) == "--list") {
    for (const egang::test::TinyVariant& variant : egang::test::tiny_variants()) {
      std::puts(variant.name.c_str());
    }
    return 0;
  }
  if (argc < 2 || argc > 3 || argv[1][0] == '-') {
    std::fputs("usage: make_test_model OUTPUT.gguf [VARIANT] | --list\n", stderr);
    return 2;
  }
  try {
    egang::test::tiny_model(egang::test::tiny_variant(argc == 3 ? argv[2] : "q4_0")).write(argv[1]);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "make_test_model: %s\n", error.what());
    return 1;
  }
  return 0;
}
