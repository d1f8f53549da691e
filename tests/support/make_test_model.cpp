// Writes the tiny random model, for tests that are scripts or run under emulation.
#include <cstdio>
#include <exception>

#include "tests/support/tiny_model.hpp"

int main(int argc, char** argv) {
  if (argc < 2 || argc > 3 || argv[1][0] == '-') {
    std::fputs("usage: make_test_model OUTPUT.gguf [VARIANT]\n", stderr);
    return 2;
  }
  const char* wanted = argc == 3 ? argv[2] : "q4_0";
  try {
    for (const egang::test::TinyVariant& variant : egang::test::tiny_variants()) {
      if (variant.name == wanted) {
        egang::test::tiny_model(variant.options).write(argv[1]);
        return 0;
      }
    }
  } catch (const std::exception& error) {
    std::fprintf(stderr, "make_test_model: %s\n", error.what());
    return 1;
  }
  std::fprintf(stderr, "make_test_model: there is no variant %s\n", wanted);
  return 2;
}
