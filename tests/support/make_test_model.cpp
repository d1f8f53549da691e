// Writes the tiny random model, for tests that are scripts or run under emulation.
#include <cstdio>
#include <exception>

#include "tests/support/tiny_model.hpp"

int main(int argc, char** argv) {
  if (argc != 2 || argv[1][0] == '-') {
    std::fputs("usage: make_test_model OUTPUT.gguf\n", stderr);
    return 2;
  }
  try {
    egang::test::tiny_model().write(argv[1]);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "make_test_model: %s\n", error.what());
    return 1;
  }
  return 0;
}
